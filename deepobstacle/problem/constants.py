"""Tensors that never change, kept on each device and in each type that has asked for them."""

import torch
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

_COPIES = WeakTensorKeyDictionary()


def placed(constant: Tensor, like: Tensor | torch.device) -> Tensor:
    """`constant.to(like)`, copied only once. Give it a tensor that is kept, not a fresh one."""
    device, dtype = (
        (like.device, like.dtype) if isinstance(like, Tensor) else (like, constant.dtype)
    )
    if (constant.device, constant.dtype) == (device, dtype):
        return constant
    copies = _COPIES.setdefault(constant, {})
    if (device, dtype) not in copies:
        copies[device, dtype] = constant.to(device, dtype)
    return copies[device, dtype]
