"""Kernels that call kernels, compiled to machine code once.

numba optimises and assembles a callee, wraps it for Python, and then optimises and assembles it
again inside each caller, at every level of nesting. Here a callee is only translated, and waits
for the kernel that Python calls. This rests on numba's internals, so `_jit` can do without it.
"""

import gc
import threading
import warnings
from functools import cache, cached_property
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin, typeof_impl

_NEEDLESS = {"nopython_rewrites", "inline_closure_likes"}


class _Translation(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
    """A kernel and its callees. As those are private, they need pass no argument that is unused."""

    _optimize_functions = _Translation._optimize_functions  # The whole is optimised anyway.

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "photontrack" in function.name:
                # An internal one would keep its name, and be served to the next that asks for it.
                function.linkage = Linkage.private
        super()._optimize_final_module()


class _Compiler(compiler.Compiler):
    """Spares a kernel that makes no arrays the passes for array expressions and closures."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        state = self.state
        if state.func_id.func is not _DOUBLE.py_func and not _works():
            return [pipeline]
        if not state.flags.nrt:
            pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _NEEDLESS]
            pipeline.finalize()
        if state.library is None:
            if gc.get_freeze_count():
                gc.collect()  # It is quick then, and makes the next ones come sooner and be short.
            state.library = _Whole(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        return [pipeline]


class Kernel(CPUDispatcher):
    """What ``numba.njit`` returns, but quicker to compile into other kernels."""

    @classmethod
    def of(cls, function: Any, **options: Any) -> "Kernel":
        """Raises AttributeError if this numba lacks an option."""
        # What is not stated would be inherited from whichever caller came first.
        stated = {"nopython": True, "no_cfunc_wrapper": True, "_nrt": True, "forceinline": False}
        for name in stated | options:
            getattr(cls.targetdescr.options, name)
        return cls(function, targetoptions=stated | options, pipeline_class=_Compiler)

    def compile(self, signature: Any) -> Any:
        """Full collections of garbage take a sixth of the time, so the main thread puts them off.

        Any other may work beside a window, which one long collection would stall.
        """
        with global_compiler_lock:
            thresholds = gc.get_threshold()
            if threading.current_thread() is threading.main_thread():
                gc.set_threshold(*thresholds[:2], 10**9)
            try:
                return super().compile(signature)
            finally:
                gc.set_threshold(*thresholds)

    @cached_property
    def as_callee(self) -> Any:
        """Its type inside a kernel."""
        translate, kernel = cache(self._translate), self

        def key() -> None:
            """Stands for the function in numba's tables."""

        class Call(AbstractTemplate):
            def generic(self, arguments: Any, keywords: Any) -> Any:
                names, arguments = kernel.fold_argument_types(arguments, keywords)
                # Without this, each constant argument would get a translation of its own.
                arguments = tuple(map(types.unliteral, arguments))
                return translate(arguments).signature.replace(pysig=names)

        @lower_builtin(key, types.VarArg(types.Any))
        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            done = translate(tuple(signature.args))
            context.add_linking_libs([done.library])
            return context.call_internal(builder, done.fndesc, signature, values)

        Call.key = staticmethod(key)
        self.targetctx.refresh()
        return types.Function(Call)

    def _translate(self, arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _Translation(self.targetctx.codegen(), self.py_func.__qualname__)
        contexts = self.typingctx, self.targetctx
        return _Compiler(*contexts, library, arguments, None, flags, {}).compile_extra(self.py_func)


_DOUBLE = Kernel.of(lambda x: 2 * x, _nrt=False)


@typeof_impl.register(Kernel)
def _type_of(kernel: Kernel, context: Any) -> Any:
    if context.purpose.name == "constant" and (kernel is _DOUBLE or _works()):
        return kernel.as_callee
    return kernel._numba_type_


@cache
def _works() -> bool:
    """Whether this numba compiles a small example rightly."""
    try:
        return bool(numba.njit(lambda x: _DOUBLE(x) + 1)(20) == _DOUBLE(20) + 1 == 41)
    except Exception as error:
        warnings.warn(f"This numba compiles PhotonTrack slowly: {error}", stacklevel=1)
        return False
