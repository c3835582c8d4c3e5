"""Steps between a source and a method. Each wraps an estimator and is one itself."""

from dataclasses import replace
from functools import partial

from quantest.methods.base import Estimator, EstimatorConfig, EstimatorFactory, Method
from quantest.stages.warmup import WarmUpFinder


def build_estimator(method: Method, config: EstimatorConfig) -> Estimator:
    """Make a method's estimator, behind the stages that the config asks for."""
    build = method.build
    if config.block is not None:
        from quantest.stages.block import Blocked

        build = partial(Blocked, method, config.block)
    # A method's own rule drops whole segments, which cuts across replications.
    if config.drop_warm_up and (config.replicated or not method.finds_warm_up):
        build = partial(_after_warm_up, build)
    return WarmUpFinder(build, config, each=True) if config.find_warm_up_each else build(config)


def _after_warm_up(build: EstimatorFactory, config: EstimatorConfig) -> Estimator:
    return WarmUpFinder(build, replace(config, drop_warm_up=False), each=False)
