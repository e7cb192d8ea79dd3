"""Numba's pipeline without the work that it repeats. The kernels compute the same under either.

It rests on Numba's internals, so it serves only the releases that it was tried on.
"""

from __future__ import annotations

from typing import Any

import numba
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes, types

TRIED = {(0, 68)}
LEFT_OUT = {  # passes for array expressions, closures, `with` and literals, which kernels lack
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
}
APART = 12  # blocks, from which a callee is too large to gain from being pasted into its caller


class _Library(codegen.JITCodeLibrary):
    """Optimises each function once, and makes machine code only of those that Python calls."""

    called, blocks = True, 0

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._finished: list[_Library] = []

    def add_linking_library(self, library: Any) -> None:
        if not (isinstance(library, _Library) and library.blocks >= APART):
            super().add_linking_library(library)
        elif library not in self._finished:
            self._finished.append(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        defined = [x for x in self._final_module.functions if not x.is_declaration]
        self.blocks = sum(len(list(x.blocks)) for x in defined) + APART * len(self._finished)
        for library in self._finished:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)

    def _finalize_final_module(self) -> None:
        whole: Any = self._final_module
        if not self.called:
            self._final_module: Any = whole.clone()
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        super()._finalize_final_module()
        self._compiled_module, self._final_module = self._final_module, whole


def _names_element(array: Any, index: Any) -> bool:
    """Return whether these types are those of one number in a contiguous array, and its index."""
    axes = list(index) if isinstance(index, types.BaseTuple) else [index]
    plain = isinstance(array, types.Array) and array.layout == "C" and array.aligned
    whole = (
        plain and array.ndim == len(axes) > 0 and all(isinstance(x, types.Integer) for x in axes)
    )
    return whole and isinstance(array.dtype, types.Number)


class _Lower(lowering.Lower):
    """Reaches an array's element in a few instructions, where Numba first copies the array."""

    def delvar(self, name: str) -> None:
        """Without reference counts, there is nothing to release."""

    def _element(self, array: Any, index: Any) -> Any:
        """Return the address of an element of a contiguous array, or None in any other case."""
        kind, places = self.typeof(array.name), self.typeof(index.name)
        if not _names_element(kind, places):
            return None
        kinds = list(places) if (listed := isinstance(places, types.BaseTuple)) else [places]
        builder, fields = self.builder, self.context.data_model_manager[kind].get_field_position
        whole_array, given, offset = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, of in enumerate(kinds):
            i = builder.extract_value(given, axis) if listed else given
            i = self.context.cast(builder, i, of, types.intp)
            size = builder.extract_value(whole_array, [fields("shape"), axis])
            if of.signed:  # a negative index counts from the end
                i = builder.select(builder.icmp_signed("<", i, i.type(0)), builder.add(i, size), i)
            offset = i if offset is None else builder.add(builder.mul(offset, size), i)
        return builder.gep(builder.extract_value(whole_array, fields("data")), [offset])

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (address := self._element(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = self.typeof(value.name).dtype
        return self.context.cast(self.builder, self.builder.load(address), kind, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._element(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        kinds = self.typeof(value.name), self.typeof(target.name).dtype
        self.builder.store(
            self.context.cast(self.builder, self.loadvar(value.name), *kinds), address
        )
        return None


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name, lowering_class = "scfo_gym_lowering", _Lower

    def run_pass(self, state: Any) -> bool:
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.called = not state.flags.no_cpython_wrapper
        state.library.enable_object_caching()
        return super().run_pass(state)


class _Typing:
    """Numba's typing context, which here works out each operator's type only once."""

    _known: dict[Any, Any] = {}  # noqa: RUF012

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, named: Any) -> Any:
        if named or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, arguments, named)
        if (key := (function, *arguments)) not in self._known:
            self._known[key] = self._context.resolve_function_type(function, arguments, named)
        return self._known[key]


class _Lean(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _Typing(self.state.typingctx)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, words)
            for step, words in pipeline.passes
            if step.__name__ not in LEFT_OUT
        ]
        pipeline.finalize()
        return [pipeline]


_SERVES = numba.version_info.short in TRIED and not numba.config.BOUNDSCHECK
PIPELINE = _Lean if _SERVES else compiler.Compiler
