"""A pretend GPU. Its tensors claim to be on cuda:0 and keep CUDA's rules, but compute on the CPU.

As on CUDA, it is an error to mix devices, to pass a CPU generator, or to call `.numpy()`. A graph
records the operators, and replays them on the same memory. Triton, NCCL and real kernels are beyond
it. It rests on torch's private hooks, so it stays in the tests.
"""

from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import physicsnemo  # noqa: F401  It must look for a real GPU before this one appears.
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")
aten = torch.ops.aten
TAKES_CPU_INDICES = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
WAITS = "_local_scalar_dense", "to the host", "nonzero", "equal", "_unique2"
CUDA_ANSWERS = {
    "_lazy_init": None,
    "current_device": 0,
    "device_count": 1,
    "get_device_properties": SimpleNamespace(
        name="pretend", multi_processor_count=1, max_threads_per_multi_processor=8
    ),
    "is_available": True,
    "is_current_stream_capturing": False,
    "max_memory_allocated": 0,
    "mem_get_info": (8e9, 8e9),
    "memory_allocated": 0,
    "memory_reserved": 0,
    "reset_peak_memory_stats": None,
    "synchronize": None,
}


class GpuTensor(torch.Tensor):
    """Holds its values in `host`. To C++ it is a meta tensor, for which autograd needs no CUDA."""

    device, is_cuda, is_meta = GPU, True, False
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        options = {"dtype": host.dtype, "device": "meta"}
        if host.layout == torch.strided:
            options |= {"strides": host.stride(), "storage_offset": host.storage_offset()}
        tensor = cls._make_wrapper_subclass(cls, host.shape, **options)
        tensor.host = host
        return tensor

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return PretendGpu().__torch_dispatch__(func, types, args, kwargs)

    @property
    def data(self):
        return self.detach()

    @data.setter
    def data(self, other):
        torch.Tensor.data.__set__(self, other)
        self.host = other.host

    def to(self, *args, **kwargs):
        """Moving it to the GPU must not copy it."""

        def as_seen_by_cpp(value):
            names_gpu = isinstance(value, str | torch.device) and "cuda" in str(value)
            return "meta" if names_gpu else value

        return super().to(*map(as_seen_by_cpp, args), **tree_map(as_seen_by_cpp, kwargs))

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("A cuda:0 tensor cannot become an array. Use Tensor.cpu() first.")
        return self.host.numpy(force=True)

    def new_tensor(self, data):
        return GpuTensor(self.host.new_tensor(data))

    def tolist(self):
        Graph.refuse("tolist")
        PretendGpu.lists += 1
        return self.host.tolist()

    def __reduce_ex__(self, protocol):
        return self.host.__reduce_ex__(protocol)

    def __repr__(self):
        return f"GpuTensor({self.host})"


def on_gpu(value):
    return isinstance(value, GpuTensor)


class Graph:
    """As on CUDA, recording changes no tensor, and may neither wait for the host nor read it."""

    recording = None
    replays = 0

    def __init__(self):
        self._calls = []
        self._changed = []

    @staticmethod
    def refuse(operator):
        if Graph.recording:
            raise RuntimeError(f"{operator} is not permitted when the stream is capturing.")

    @contextmanager
    def record(self, stream):
        Graph.recording = self
        try:
            yield
        finally:
            Graph.recording = None
            for tensor, before in reversed(self._changed):
                tensor.copy_(before)

    def add(self, call):
        if call.func._schema.is_mutable:
            self._changed.append((call.args[0], call.args[0].clone()))
        result = call()
        if not call.func.is_view:
            self._calls.append((call, result))
        return result

    def replay(self):
        Graph.replays += 1
        with _disable_current_modes():
            for call, result in self._calls:
                for old, new in zip(tree_leaves(result), tree_leaves(call()), strict=True):
                    if old is not None and old.data_ptr() != new.data_ptr():
                        old.copy_(new)


class Stream:
    def wait_stream(self, other):
        """Its work is done at once."""


class PretendGpu(TorchDispatchMode):
    """`operators` counts, by name, the operators that ran on the GPU.

    `waits` counts the times that the host needed a value from it.
    """

    lists = 0

    @property
    def waits(self):
        return PretendGpu.lists + sum(self.operators[name] for name in WAITS)

    @property
    def launches(self):
        """The operators that are no views."""
        return self.operators["launches"]

    def __init__(self):
        super().__init__()
        self.operators = Counter()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        leaves = tree_leaves((args, kwargs))
        reads_gpu = any(map(on_gpu, leaves))
        writes_gpu = reads_gpu
        if kwargs.get("device") is not None:
            writes_gpu = torch.device(kwargs["device"]).type != "cpu"
            kwargs["device"] = CPU
        if not (reads_gpu or writes_gpu):
            return func(*args, **kwargs)
        if reads_gpu:
            self._refuse_mixed_devices(func, args, leaves)
        if writes_gpu and any(isinstance(leaf, torch.Generator) for leaf in leaves):
            raise RuntimeError(f"{func} on cuda:0 got a CPU generator.")
        self.operators[func.overloadpacket.__name__] += 1
        self.operators["to the host"] += not writes_gpu

        self.operators["launches"] += not func.is_view
        has_a_mask = func.overloadpacket in TAKES_CPU_INDICES and any(
            index is not None and index.dtype == torch.bool for index in args[1]
        )
        from_host = any(torch.is_tensor(t) and not on_gpu(t) and t.ndim for t in leaves)
        if func.overloadpacket.__name__ in WAITS or has_a_mask or from_host or not writes_gpu:
            Graph.refuse(func)

        def host_of(value):
            return value.host if on_gpu(value) else value

        given = {id(host_of(leaf)): leaf for leaf in leaves if torch.is_tensor(leaf)}

        def placed(result):
            if not torch.is_tensor(result):
                return result
            if func._schema.is_mutable and id(result) in given:
                return given[id(result)]
            return GpuTensor(result) if writes_gpu else result

        call = partial(func, *tree_map(host_of, args), **tree_map(host_of, kwargs))
        return tree_map(placed, Graph.recording.add(call) if Graph.recording else call())

    def _refuse_mixed_devices(self, func, args, leaves):
        operator = func.overloadpacket
        allowed = args[1] if operator in TAKES_CPU_INDICES and on_gpu(args[0]) else []
        for leaf in leaves:
            on_cpu = torch.is_tensor(leaf) and not on_gpu(leaf) and leaf.ndim > 0
            if on_cpu and operator is not aten.copy_ and not any(leaf is t for t in allowed):
                raise RuntimeError(f"{func} got tensors on two devices, cuda:0 and cpu.")


@contextmanager
def pretend_gpu():
    """Within this, torch finds one GPU, and torch.compile does nothing."""
    torch._C._ensureCUDADeviceGuardSet()
    with ExitStack() as stack:
        # So that torch.tensor(..., device=) and Module.to pass through the dispatch mode.
        for switch in (
            torch._C._set_only_lift_cpu_tensors,
            torch.__future__.set_swap_module_params_on_conversion,
        ):
            switch(True)
            stack.callback(switch, False)
        for name, answer in CUDA_ANSWERS.items():
            stack.enter_context(patch.object(torch.cuda, name, lambda *_, it=answer, **__: it))
        streams = {"Stream": Stream, "current_stream": Stream, "stream": nullcontext}
        stack.enter_context(
            patch.multiple(torch.cuda, CUDAGraph=Graph, graph=Graph.record, **streams)
        )
        stack.enter_context(patch("torch.accelerator.current_accelerator", lambda *_, **__: None))
        stack.enter_context(patch("torch.compile", lambda function, **_: function))
        yield stack.enter_context(PretendGpu())
