"""The only file that reaches into Hydra's internals, and the reason for its cap in pyproject.toml.

Launchers and sweepers take a config loader and a set of callbacks. Hydra publishes the interface of
the first and no way to make either, short of `@hydra.main`, which takes over the command line.
"""

from collections.abc import Sequence

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_loader import ConfigLoader
from hydra.plugins.config_source import ConfigSource
from hydra.types import HydraContext
from omegaconf import DictConfig


class HydraLoader(ConfigLoaderImpl):
    """Hydra's own `ConfigLoader`, which looks in the given sources before its usual ones."""

    def __init__(self, sources: Sequence[ConfigSource]) -> None:
        super().__init__(create_config_search_path(None))
        self.repository.sources[:0] = sources


def hydra_context(loader: ConfigLoader, config: DictConfig) -> HydraContext:
    """The loader together with the callbacks that a config asks for."""
    return HydraContext(loader, Callbacks(config))
