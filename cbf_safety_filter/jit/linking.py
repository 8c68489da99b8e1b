"""Compiling each kernel once.

Numba links a function's callees into it, optimises them all and makes machine code, at every level
of the calls. Here only an entry does that, which takes a third off the first start.
"""

import functools
import gc
from typing import Any

from numba.core import codegen, compiler, types

_NEEDLESS = "inline_closure_likes", "nopython_rewrites"  # passes for closures and array expressions


class _KernelLibrary(codegen.JITCodeLibrary):
    """Holds one kernel as it was lowered, and a list of what that calls."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def _optimize_final_module(self) -> None:
        """Keep the code for entries. Numba itself needs only the module's variables."""
        self._shared_module = self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        for function in self._shared_module.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"

    def _verify_declare_only_symbols(self) -> None:
        """The entry does."""


class _EntryLibrary(codegen.JITCodeLibrary):
    def finalize(self) -> None:
        """LLVM links only what is called so far, so each kernel must come after all its callers."""
        order: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in order:
                for callee in getattr(library, "callees", ()):
                    visit(callee)
                order[library] = None

        for library in self._linking_libraries:
            visit(library)
        self._linking_libraries: list[Any] = list(reversed(order))
        super().finalize()


class KernelCompiler(compiler.Compiler):
    _library: Any = _KernelLibrary

    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, self._library(target.codegen(), "kernels"), *rest)

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]


class EntryCompiler(KernelCompiler):
    _library = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of objects, and collecting them as it goes is slow.

        So is spelling out a nested record, which Numba does for messages that it never shows.
        """
        self.state.library.enable_object_caching()
        collecting, spell = gc.isenabled(), types.Record.__repr__
        gc.disable()
        types.Record.__repr__ = functools.cache(spell)  # type: ignore[method-assign, assignment]
        try:
            return super().compile_extra(function)
        finally:
            types.Record.__repr__ = spell  # type: ignore[method-assign]
            if collecting:
                gc.enable()
