"""What our SB3 policies share: they bring their own layers, in place of those that SB3 would build."""

import warnings
from typing import Any

from stable_baselines3.common.policies import ActorCriticPolicy

# SB3's options for the layers of its own networks.
NOT_OURS = (
    *("net_arch", "activation_fn", "ortho_init", "log_std_init", "full_std", "use_expln", "squash_output"),
    *("features_extractor_class", "features_extractor_kwargs", "share_features_extractor", "normalize_images"),
)
# Those layers, and the policy that has each.
_SB3_LAYERS = dict.fromkeys(("mlp_extractor", "action_net", "value_net"), "'MlpPolicy'") | dict.fromkeys(
    ("lstm_actor", "lstm_critic"), "'MlpLstmPolicy' for RecurrentPPO"
)


def warn_of_unused(policy: type, options: dict[str, Any], own: str = "width") -> None:
    """Name those of SB3's `options` that shape its own networks, and so not ours."""
    if unused := [name for name in NOT_OURS if options.get(name) is not None]:
        warnings.warn(
            f"{policy.__name__} does not use {', '.join(unused)}. Set {own}, or take 'MlpPolicy'.", stacklevel=4
        )


class OwnLayersPolicy(ActorCriticPolicy):
    """A subclass makes its layers in `_build_layers`. `_options` names the attributes that shape them."""

    _options: tuple[str, ...]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        warn_of_unused(type(self), kwargs, ", ".join(self._options))
        super().__init__(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name not in _SB3_LAYERS:
                raise
        raise AttributeError(
            f"{type(self).__name__} has no {name}, since it brings its own layers. Call predict(), predict_values() "
            f"or evaluate_actions(), or take {_SB3_LAYERS[name]}."
        )

    def _build_layers(self) -> None:
        raise NotImplementedError

    def _build(self, lr_schedule: Any) -> None:
        self._build_layers()
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs})

    def _get_constructor_parameters(self) -> dict[str, Any]:
        used = {name: value for name, value in super()._get_constructor_parameters().items() if name not in NOT_OURS}
        return used | {name: getattr(self, name) for name in self._options}
