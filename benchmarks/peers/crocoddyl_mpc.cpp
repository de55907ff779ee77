// Crocoddyl's Box-FDDP on stages that CasADi generated, so that a solve never enters Python.

#include <crocoddyl/core/solvers/box-fddp.hpp>
#include <crocoddyl/core/states/euclidean.hpp>

using namespace crocoddyl;
using Vector = Eigen::VectorXd;
using Given = const Eigen::Ref<const Vector>&;
using Data = const std::shared_ptr<ActionDataAbstract>&;
using Kernel = int (*)(const double**, double**, long long*, double*, int);

struct Stage : ActionModelAbstract {
  Kernel values, slopes;
  double number;

  Stage(int states, int controls, const Kernel* kernels, int step)
      : ActionModelAbstract(std::make_shared<StateVector>(states), controls),
        values(kernels[0]), slopes(kernels[1]), number(step) {}

  void calc(Data data, Given x, Given u) override {
    const double* in[] = {x.data(), u.data(), &number};
    double* out[] = {data->xnext.data(), &data->cost};
    values(in, out, nullptr, nullptr, 0);
  }

  void calcDiff(Data data, Given x, Given u) override {
    const double* in[] = {x.data(), u.data(), &number};
    double* out[] = {data->Fx.data(),  data->Fu.data(),  data->Lx.data(), data->Lu.data(),
                     data->Lxx.data(), data->Lxu.data(), data->Luu.data()};
    slopes(in, out, nullptr, nullptr, 0);
  }

  // The base class demands these, but no solver calls them.
  std::shared_ptr<ActionModelBase> cloneAsDouble() const override { return nullptr; }
  std::shared_ptr<ActionModelBase> cloneAsFloat() const override { return nullptr; }
};

struct Window {
  SolverBoxFDDP solver;
  std::vector<Vector> xs, us;

  explicit Window(std::shared_ptr<ShootingProblem> problem)
      : solver(problem), xs(solver.get_xs()), us(solver.get_us()) {}
};

// `kernels` holds the values and the slopes of a stage, and then those of the end.
extern "C" Window* make_window(int states, int controls, int first, int last, const Kernel* kernels,
                               const double* lower, const double* upper, double tolerance) {
  std::vector<std::shared_ptr<ActionModelAbstract>> stages;
  for (int step = first; step < last; ++step) {
    stages.push_back(std::make_shared<Stage>(states, controls, kernels, step));
    stages.back()->set_u_lb(Vector::Map(lower, controls));
    stages.back()->set_u_ub(Vector::Map(upper, controls));
  }
  auto end = std::make_shared<Stage>(states, 0, kernels + 2, last);
  auto problem = std::make_shared<ShootingProblem>(Vector::Zero(states), stages, end);
  problem->set_nthreads(1);
  auto window = new Window(problem);
  window->solver.set_th_stop(tolerance);
  return window;
}

// `plan` is z0, u0, z1, ..., zN: the guess going in, and the answer coming out.
extern "C" void solve(Window* window, double* plan, int iterations, bool rolls_out) {
  auto& [solver, xs, us] = *window;
  const long states = xs[0].size(), controls = us[0].size(), stride = states + controls;
  auto x = [&](size_t n) { return Vector::Map(plan + n * stride, states); };
  auto u = [&](size_t n) { return Vector::Map(plan + n * stride + states, controls); };
  for (size_t n = 0; n < xs.size(); ++n) xs[n] = x(n);
  for (size_t n = 0; n < us.size(); ++n) us[n] = u(n);
  solver.get_problem()->set_x0(xs[0]);
  if (rolls_out) solver.get_problem()->rollout(us, xs);
  solver.solve(xs, us, iterations, rolls_out);
  for (size_t n = 0; n < xs.size(); ++n) x(n) = solver.get_xs()[n];
  for (size_t n = 0; n < us.size(); ++n) u(n) = solver.get_us()[n];
}
