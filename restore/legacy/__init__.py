"""The networks of weight files 1 and 2, which users have trained. Only `load_network` knows of them."""

from torch import Tensor, nn

from restore.imaging.networks.weights import building
from restore.legacy.cascade import Cascade
from restore.legacy.designs import design_with
from restore.legacy.separate import SeparateCascade
from restore.legacy.unet import UNet


def network_for(weights: dict[str, Tensor]) -> nn.Module:
    """The network that holds these weights. The files state no layout, so it is told from their tensors."""
    with building():
        if "log_weight" in weights:
            network: nn.Module = UNet(weights["ends.head.weight"].shape[1])
        elif "maps.weight" in weights:
            networks = sum(name.endswith("head.weight") for name in weights)
            network = Cascade(design_with(len(weights["keep"]), networks))
        else:
            network = SeparateCascade(len(weights["stages.0.tail.weight"]) // 4)
        network.load_state_dict(weights)
    return network
