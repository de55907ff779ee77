from pfsgd_runtime.model.domain import describe_point, explain_path, find_fault  # noqa: F401
