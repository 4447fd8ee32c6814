"""A PhysicsNeMo recipe with a loop of its own. Run it again to resume, or under torchrun.

gmgn generate poisson1d --out poisson1d.zarr
python examples/recipe/train.py model=gmgn
"""

from collections.abc import Callable

import hydra
import torch
from hydra.utils import instantiate
from omegaconf import DictConfig
from physicsnemo import Module
from physicsnemo.datapipes import ZarrReader
from physicsnemo.distributed import DistributedManager
from physicsnemo.utils import load_checkpoint, save_checkpoint
from physicsnemo.utils.logging import LaunchLogger
from torch import Tensor
from torch.nn.parallel import DistributedDataParallel

from gmgn_plugin import solution_error


def read(path: str) -> tuple[Tensor, Tensor]:
    reader = ZarrReader(path, fields=["f", "u"])
    samples = [reader[k][0] for k in range(len(reader))]
    device = DistributedManager().device
    f, u = (torch.stack([sample[name] for sample in samples]).float().to(device) for name in "fu")
    return f, u


def plain_loss(model: torch.nn.Module, data: str, seed: int) -> Callable[[int], Tensor]:
    """The relative error on 16 random samples. It suits any model."""
    f, u = read(f"{data}/train")
    seed += DistributedManager().rank

    def loss(step: int) -> Tensor:
        generator = torch.Generator().manual_seed(seed * 10**6 + step)
        batch = torch.randperm(len(f), generator=generator)[:16]
        error = (model(f[batch]) - u[batch]).flatten(1).norm(dim=1)
        return (error / u[batch].flatten(1).norm(dim=1)).mean()

    return loss


def save(model: Module, data: str, out: str) -> None:
    """All that is left to do for a model that has nothing to solve for."""
    model.save(f"{out}.mdlus")


@hydra.main(version_base="1.3", config_path="conf", config_name="config")
def main(cfg: DictConfig) -> None:
    DistributedManager.initialize()
    dist = DistributedManager()
    LaunchLogger.initialize()
    torch.manual_seed(cfg.seed)

    model = wrapped = instantiate(cfg.model).to(dist.device)
    if dist.world_size > 1:
        wrapped = DistributedDataParallel(model, device_ids=[dist.device] if dist.cuda else None)
    loss_at = instantiate(cfg.loss)(wrapped, cfg.data)
    optimizer = instantiate(cfg.optimizer)(model.parameters())
    steps = cfg.epochs * cfg.steps_per_epoch
    scheduler = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min(1, (step + 1) / 50) * (1 - step / steps) ** 2
    )
    checkpoints = f"{cfg.out}/{cfg.name}_checkpoints"
    state = {"models": model, "optimizer": optimizer, "scheduler": scheduler}
    finished = load_checkpoint(checkpoints, device=dist.device, **state)

    for epoch in range(finished + 1, cfg.epochs + 1):
        with LaunchLogger("train", epoch=epoch) as logger:
            for step in range((epoch - 1) * cfg.steps_per_epoch, epoch * cfg.steps_per_epoch):
                optimizer.zero_grad()
                loss = loss_at(step)
                loss.backward()
                torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
                optimizer.step()
                scheduler.step()
                logger.log_minibatch({"loss": loss.detach()})
        if dist.rank == 0:
            save_checkpoint(checkpoints, epoch=epoch, **state)

    if dist.rank == 0:
        instantiate(cfg.finish)(model, cfg.data, f"{cfg.out}/{cfg.name}")
        f, u = read(f"{cfg.data}/test")
        with torch.no_grad():
            print(f"solution_error: {solution_error(model(f), u):.3e}")
    if dist.distributed:
        DistributedManager.cleanup()


if __name__ == "__main__":
    main()
