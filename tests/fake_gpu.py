"""A GPU for machines that have none. It computes on the CPU, and keeps the rules that a real one adds.

A tensor is on it if its storage is tagged, so views, parameters and gradients follow by themselves. Such a tensor meets
no CPU tensor other than a scalar or an index, becomes no array, and draws from a generator of its own.
"""

from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode

GPU, CPU = torch.device("mps"), torch.device("cpu")
_DRAWS = ("rand", "rand_like", "randn", "randn_like", "normal", "normal_", "bernoulli", "multinomial")
_MAY_MIX = ("copy_", "_has_compatible_shallow_copy_type", "__set__")


def _tensors(value):
    if isinstance(value, list | tuple):
        return [tensor for part in value for tensor in _tensors(part)]
    return [value] if isinstance(value, torch.Tensor) else []


def on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def _tagged(result):
    for tensor in _tensors(result):
        tensor.untyped_storage().on_gpu = True
    return result


def _names(device, value):
    return isinstance(value, str | torch.device) and str(value) == str(device)


class FakeGPU(TorchFunctionMode):
    def __init__(self, monkeypatch):
        super().__init__()
        self.generator = generator = torch.Generator()
        monkeypatch.setattr("stable_baselines3.common.base_class.get_device", lambda device: GPU)
        monkeypatch.setattr("stable_baselines3.common.buffers.get_device", lambda device: GPU)
        monkeypatch.setattr("hmbt_agents.sb3.predicting.Generator", lambda device: torch.Generator())
        monkeypatch.setattr(torch.mps, "get_rng_state", lambda device: generator.get_state())
        monkeypatch.setattr(torch.mps, "set_rng_state", lambda state, device: generator.set_state(state))

    @contextmanager
    def _own_draws(self):
        cpu_state = torch.get_rng_state()
        torch.set_rng_state(self.generator.get_state())
        yield
        self.generator.set_state(torch.get_rng_state())
        torch.set_rng_state(cpu_state)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), kwargs or {}
        values = [*args, *kwargs.values()]
        tensors = _tensors(values)
        there = any(map(on_gpu, tensors))
        if name == "__get__" and function.__self__ is torch.Tensor.device:
            return GPU if there else CPU
        if name in (*_MAY_MIX, "_parse_to", "device"):
            return function(*args, **kwargs)
        if there and name in ("numpy", "__array__"):
            raise TypeError("A tensor on the GPU becomes no array. Call cpu() first.")
        meeting = tensors
        if name in ("__getitem__", "__setitem__") and on_gpu(args[0]):
            meeting = _tensors(args[2:])
        if there and any(one.dim() and not on_gpu(one) for one in meeting):
            raise RuntimeError(f"{name} got tensors on the CPU and on the GPU.")

        goes = any(_names(GPU, one) for one in values) or (
            there and name != "cpu" and not any(_names(CPU, one) for one in values)
        )
        args = [CPU if _names(GPU, one) else one for one in args]
        kwargs = {key: CPU if _names(GPU, one) else one for key, one in kwargs.items()}
        if goes and name in _DRAWS:
            with self._own_draws():
                return _tagged(function(*args, **kwargs))
        result = function(*args, **kwargs)
        if goes != there and isinstance(result, torch.Tensor):  # to move is to copy
            result = result.clone()
        return _tagged(result) if goes else result
