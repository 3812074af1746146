"""The workers of one run under torchrun. Without torchrun there is one, and nothing is sent."""

import atexit
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from traj_predictor.core.errors import InputError

_T = TypeVar("_T")
_PATIENCE = timedelta(hours=1)  # for a worker that reads its data more slowly than the others


@dataclass(frozen=True)
class Workers:
    """This process among all. Every worker must call the same methods in the same order."""

    rank: int = 0
    count: int = 1
    device: str = "cpu"

    @property
    def leads(self) -> bool:
        """Whether this is the one worker that writes."""
        return self.rank == 0

    def part_of(self, size: int) -> int:
        """This worker's part of a batch; at least one sample."""
        return max((size + self.count - 1 - self.rank) // self.count, 1)

    def gathered(self, value: _T) -> list[_T]:
        """Every worker's value, by rank."""
        values: list[Any] = [value] * self.count
        if self.count > 1:
            distributed.all_gather_object(values, value)
        return values

    def from_leader(self, value: _T) -> _T:
        """The first worker's value."""
        values = [value]
        if self.count > 1:
            distributed.broadcast_object_list(values)
        return values[0]

    def average_gradients(self, parameters: Sequence[Tensor], samples: int) -> None:
        """Make the gradients of this worker's mean over `samples` those of the mean over all workers'."""
        if self.count == 1:
            return
        parts = [torch.zeros_like(each) if each.grad is None else each.grad for each in parameters]
        used = parts[0].new_tensor([1.0, *(each.grad is not None for each in parameters)])
        flat = torch.cat([used, *(part.flatten() for part in parts)]) * samples
        distributed.all_reduce(flat)
        used, *means = (flat / flat[0]).split([len(used), *(part.numel() for part in parts)])
        for parameter, mean, anywhere in zip(parameters, means, used[1:].tolist(), strict=True):
            parameter.grad = mean.view_as(parameter).clone() if anywhere else None

    def share_buffers(self, network: torch.nn.Module) -> None:
        """Running statistics follow each worker's own batches, so the first worker's replace the others'."""
        for buffer in network.buffers() if self.count > 1 else ():
            shared = buffer.contiguous()
            distributed.broadcast(shared, 0)
            buffer.copy_(shared)

    @contextmanager
    def together(self) -> Iterator[None]:
        """If any worker refuses within the block, all do at its end, and none waits for ever."""
        if self.count == 1:
            yield
            return
        reason = ""
        try:
            yield
        except InputError as error:
            reason = str(error)
        except OSError as error:
            reason = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        for rank, each in enumerate(self.gathered(reason)):
            if each:
                raise InputError(f"worker {rank}: {each}" if rank else each)


def is_follower() -> bool:
    """Whether torchrun started this process, and not as the first."""
    return _place()[0] > 0


def joined_workers(device: str) -> Workers:
    """Meet the other workers: over NCCL with a GPU each, or over Gloo. `device` is `training.device`."""
    if device == "cuda" and not torch.cuda.is_available():
        raise InputError("training.device is cuda, but torch finds no GPU: set it to auto")
    on_gpu = device != "cpu" and torch.cuda.is_available()
    rank, count = _place()
    if count == 1:
        return Workers(device="cuda" if on_gpu else "cpu")
    if on_gpu:
        here, gpus = int(os.environ.get("LOCAL_WORLD_SIZE", 1)), torch.cuda.device_count()
        if here > gpus:
            raise InputError(f"{here} workers cannot share {gpus} GPUs: lower torchrun's --nproc-per-node")
        torch.cuda.set_device(int(os.environ.get("LOCAL_RANK", 0)))
    if not distributed.is_initialized():  # a process can meet the others only once
        distributed.init_process_group("nccl" if on_gpu else "gloo", timeout=_PATIENCE)
        atexit.register(distributed.destroy_process_group)
    return Workers(rank, count, "cuda" if on_gpu else "cpu")


def _place() -> tuple[int, int]:
    """The rank and the number of workers. RANK counts only under torchrun, as clusters set it too."""
    if not distributed.is_available() or not distributed.is_torchelastic_launched():
        return 0, 1
    return int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
