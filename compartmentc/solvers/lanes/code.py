"""Variables, memory and control flow for the function that values are written into."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir

from compartmentc.solvers.lanes.plan import ENTRY
from compartmentc.solvers.lanes.values import (
    REAL,
    TRUTH,
    WHOLE,
    Value,
    call,
    in_any_lane,
    joined,
    kind_of,
    spread,
    type_of,
    where,
)


class Variable(Value):
    """Stands for whatever it holds at the place where it is used. `now` keeps that for later."""

    def __init__(self, builder: Any, place: Any, kind: Any, lanes: int) -> None:
        self.builder, self._place, self.kind, self.lanes = builder, place, kind, lanes

    @property
    def llvm(self) -> Any:
        return self.builder.load(self._place)

    @property
    def now(self) -> Value:
        return Value(self.builder, self.llvm)

    def set(self, value: Any, only: Any = True) -> None:
        self.builder.store(spread(self.builder, where(only, value, self), self.kind, self.lanes), self._place)


class Memory:
    """An array of numbers. An index with lanes reads a number for each."""

    def __init__(self, builder: Any, pointer: Any, kind: Any = REAL) -> None:
        self._builder, self._pointer, self._kind = builder, pointer, kind

    def _at(self, index: Any, lanes: int = 1) -> Any:
        place = self._builder.gep(self._pointer, [spread(self._builder, index, WHOLE, 1)], inbounds=True)
        return self._builder.bitcast(place, type_of(self._kind, lanes).as_pointer())

    def __add__(self, offset: Any) -> "Memory":
        return Memory(self._builder, self._at(offset), self._kind)

    def __getitem__(self, index: Any) -> Value:
        if isinstance(index, Value) and index.lanes > 1:
            return joined([self[index.lane(k)] for k in range(index.lanes)])
        return self.stretch(index, 1)

    def __setitem__(self, index: Any, value: Any) -> None:
        """A value with lanes fills a stretch."""
        lanes = getattr(value, "lanes", 1)
        self._builder.store(spread(self._builder, value, self._kind, lanes), self._at(index, lanes), align=8)

    def stretch(self, first: Any, length: int) -> Value:
        return Value(self._builder, self._builder.load(self._at(first, length), align=8))

    def write_some(self, first: Any, value: Value, mask: Value) -> None:
        arguments = [spread(self._builder, value, REAL, mask.lanes), self._at(first, mask.lanes)]
        name = f"llvm.masked.store.v{mask.lanes}f64.p0"
        call(self._builder, name, ir.VoidType(), [*arguments, ir.IntType(32)(8), mask.llvm])

    def afresh(self, index: int) -> Value:
        """For a number that another thread may change."""
        return Value(self._builder, self._builder.load_atomic(self._at(index), "monotonic", 8))


class Code:
    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def _reserve(self, kind: Any, count: int | None = None) -> Any:
        """In the function's first block, from where LLVM moves it to registers."""
        builder = ir.IRBuilder(self.builder.function.entry_basic_block)
        if builder.block.terminator:
            builder.position_before(builder.block.terminator)
        return builder.alloca(kind, count)

    def variable(self, value: Any, lanes: int | None = None) -> Variable:
        kind, lanes = kind_of(value), lanes or getattr(value, "lanes", 1)
        variable = Variable(self.builder, self._reserve(type_of(kind, lanes)), kind, lanes)
        variable.set(value)
        return variable

    def stored(self, value: Any, lanes: int) -> Memory:
        """Memory that holds each lane's number, for a loop over the lanes."""
        kind = kind_of(value)
        place = self._reserve(kind, lanes)
        place.align = min(8 * lanes, 64)
        memory = Memory(self.builder, place, kind)
        memory[0] = Value(self.builder, spread(self.builder, value, kind, lanes))
        return memory

    def table(self, numbers: Any) -> Memory:
        contents = bytearray(np.asarray(numbers, dtype=float).tobytes())
        kind = ir.ArrayType(ir.IntType(8), len(contents))
        table = ir.GlobalVariable(self.builder.module, kind, self.builder.module.get_unique_name("table"))
        table.initializer, table.global_constant, table.linkage, table.align = kind(contents), True, "private", 8
        return Memory(self.builder, table.bitcast(REAL.as_pointer()))

    def numbering(self, lanes: int) -> Value:
        return joined([Value(self.builder, WHOLE(k)) for k in range(lanes)])

    @contextmanager
    def if_any(self, mask: Any, is_rare: bool = False) -> Iterator[None]:
        with self.builder.if_then(self._any(mask), likely=False if is_rare else None):
            yield

    def _any(self, mask: Any) -> Any:
        return in_any_lane(mask).llvm if isinstance(mask, Value) else TRUTH(bool(mask))

    @contextmanager
    def loop(self) -> Iterator[Callable[[Any], None]]:
        """Gives a function that leaves the loop unless its mask holds in some lane."""
        builder = self.builder
        top, after = builder.append_basic_block(), builder.append_basic_block()

        def go_on_if(mask: Any) -> None:
            rest = builder.append_basic_block()
            builder.cbranch(self._any(mask), rest, after)
            builder.position_at_end(rest)

        builder.branch(top)
        builder.position_at_end(top)
        yield go_on_if
        builder.branch(top)
        builder.position_at_end(after)

    @contextmanager
    def counting(self, stop: Any, step: int = 1) -> Iterator[Value]:
        counter = self.variable(0)
        with self.loop() as go_on_if:
            go_on_if(counter < stop)
            yield counter.now
            counter.set(counter + step)


class Function(Code):
    """A module's one function, whose arguments are arrays and then a count."""

    def __init__(self, arrays: int) -> None:
        kind = ir.FunctionType(ir.VoidType(), [*[REAL.as_pointer()] * arrays, WHOLE])
        function = ir.Function(ir.Module(context=ir.Context()), kind, ENTRY)
        # Vectors that spill to the stack are much slower if they straddle lines of the cache.
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64
        function.append_basic_block()
        super().__init__(ir.IRBuilder(function.append_basic_block()))
        self.arrays = [Memory(self.builder, argument) for argument in function.args[:-1]]
        self.count = Value(self.builder, function.args[-1])

    @property
    def length(self) -> int:
        return sum(len(block.instructions) for block in self.builder.function.blocks)

    def finished(self) -> str:
        entry, first, *_ = self.builder.function.blocks
        ir.IRBuilder(entry).branch(first)
        self.builder.ret_void()
        return str(self.builder.module)
