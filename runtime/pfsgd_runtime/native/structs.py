"""`Struct`: a mutable record that Python builds and compiled code receives as one pointer.

Annotate each field as int, float, bool, Floats, Integers, LaneRows, another Struct,
Callable[[...], None] for a routine, or Method[[...], result]. Fields start at zero. Numba's own
records of arrays count references at each use and take many times longer to compile.
"""

import array
import collections.abc
import inspect
import typing
from typing import Any, ClassVar

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    box,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from pfsgd_runtime.native.routines import Method, MethodType, RoutineType
from pfsgd_runtime.native.views import ViewType, unbox_word

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


def numba_type_for(annotation: Any) -> Any:
    if typing.get_origin(annotation) is collections.abc.Callable:
        return RoutineType(tuple(map(numba_type_for, typing.get_args(annotation)[0])))
    if typing.get_origin(annotation) is Method:
        arguments, result = typing.get_args(annotation)
        return MethodType(tuple(map(numba_type_for, arguments)), numba_type_for(result))
    if typing.get_origin(annotation) is typing.Annotated:
        return annotation.__metadata__[0]
    return _SCALARS.get(annotation) or annotation._numba_type_


class StructType(types.Type):
    def __init__(self, record: type["Struct"]) -> None:
        self.record = record
        super().__init__(f"{record.__module__}.{record.__qualname__}")


class _Field:
    """Keeps a Python attribute and its words in the record in step.

    With no `__get__`, reading it finds the held object in the record's own dictionary, at once.
    """

    def __init__(self, name: str, numba_type: Any, slot: int) -> None:
        self.name, self.numba_type, self.slot = name, numba_type, slot

    def __set__(self, record: Any, value: Any) -> None:
        words, slot, kind = record._words, self.slot, self.numba_type
        if isinstance(kind, ViewType | MethodType):
            words[slot], words[slot + 1] = kind.locate(value)
        elif isinstance(kind, RoutineType):
            words[slot] = kind.address_of(value)
        elif type(value) is kind.record:
            words[slot] = value._address
        else:
            raise TypeError(f"{self.name} is a {kind}, not {value!r}")
        record.__dict__[self.name] = value


class _Number(_Field):
    """Compiled code may change it, so it lives in the words alone."""

    def __init__(self, name: str, kind: type, slot: int) -> None:
        super().__init__(name, _SCALARS[kind], slot)
        self.kind, self.store = kind, "_reals" if kind is float else "_words"

    def __get__(self, record: Any, owner: Any = None) -> Any:
        return self if record is None else self.kind(record.__dict__[self.store][self.slot])

    def __set__(self, record: Any, value: Any) -> None:
        record.__dict__[self.store][self.slot] = self.kind(value)


class Struct:
    """Compiled code may assign to the numbers. Only Python assigns to the other fields."""

    _numba_type_: ClassVar[StructType]
    _size: ClassVar[int]
    _unset: ClassVar[dict[str, None]]

    def __init_subclass__(cls) -> None:
        cls._numba_type_, cls._size = StructType(cls), 1  # word 0 leads back to the Python object
        cls._unset = {}
        for name, annotation in inspect.get_annotations(cls).items():
            if annotation in (int, float, bool):
                field: _Field = _Number(name, annotation, cls._size)
            else:
                field, cls._unset[name] = _Field(name, numba_type_for(annotation), cls._size), None
            setattr(cls, name, field)
            cls._size += 2 if isinstance(field.numba_type, ViewType | MethodType) else 1

    def __init__(self, **fields: Any) -> None:
        self._words = array.array("q", bytes(8 * self._size))
        self._reals = memoryview(self._words).cast("B").cast("d")
        self._address = self._words.buffer_info()[0]
        self.__dict__.update(self._unset)
        self._words[0] = id(self)
        for name, value in fields.items():
            getattr(type(self), name).__set__(self, value)

    def __reduce__(self) -> Any:
        raise TypeError(f"a {type(self).__name__} holds raw addresses, so it cannot be copied")


register_model(StructType)(models.OpaqueModel)


@unbox(StructType)
def _unbox_struct(struct: StructType, record: Any, unboxer: Any) -> Any:
    address = unbox_word(unboxer, record, "_address")
    return NativeValue(unboxer.builder.inttoptr(address, cgutils.voidptr_t))


@box(StructType)
def _box_struct(struct: StructType, pointer: Any, boxer: Any) -> Any:
    record = boxer.builder.load(boxer.builder.bitcast(pointer, boxer.pyapi.pyobj.as_pointer()))
    boxer.pyapi.incref(record)
    return record


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        field = getattr(struct.record, name, None)
        return field.numba_type if isinstance(field, _Field) else None


def _field_pointer(context: Any, builder: Any, pointer: Any, field: _Field) -> Any:
    stored = context.get_data_type(field.numba_type)
    return builder.bitcast(cgutils.gep(builder, pointer, 8 * field.slot), stored.as_pointer())


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    field = getattr(struct.record, name)
    place = _field_pointer(context, builder, pointer, field)
    return context.unpack_value(builder, field.numba_type, place)


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    field = getattr(signature.args[0].record, name)
    if not isinstance(field, _Number):
        raise TypeError(f"only Python may assign to {name}")
    value = context.cast(builder, args[1], signature.args[1], field.numba_type)
    place = _field_pointer(context, builder, args[0], field)
    context.pack_value(builder, field.numba_type, value, place)
