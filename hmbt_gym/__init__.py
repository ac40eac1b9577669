"""Beam training with several access points, as a Gymnasium environment. Importing it registers the ids."""

from functools import partial

from hmbt_gym import _moved
from hmbt_gym._jit import default_threads
from hmbt_gym.air.builtin import Air
from hmbt_gym.air.delivery import LinkScores
from hmbt_gym.air.hardware import element_gains
from hmbt_gym.air.medium import Medium
from hmbt_gym.belief.overview import Prior, prior_of
from hmbt_gym.calibration.run import calibrate
from hmbt_gym.calibration.sweeps import as_logs, read_logs
from hmbt_gym.channels.drawn_sites import draw_site
from hmbt_gym.channels.io.diagnose import ChannelWarning
from hmbt_gym.channels.io.load import load_channels
from hmbt_gym.channels.model import ChannelModel
from hmbt_gym.channels.room import Room
from hmbt_gym.channels.sets import ChannelSet
from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.evaluation.fades import FewEpisodesWarning
from hmbt_gym.evaluation.layers import WrapperWarning
from hmbt_gym.evaluation.positions import Positions
from hmbt_gym.evaluation.result import Result, paired_difference, same_beams
from hmbt_gym.evaluation.run import estimate_angle_mse, evaluate, serve
from hmbt_gym.measured.episode import TABLE_FEATURES, TableView
from hmbt_gym.measured.scenario import MEASURED_ENV, MeasuredScenario
from hmbt_gym.motion import MOBILE_ENV
from hmbt_gym.paths.model import PATH_NUMBERS
from hmbt_gym.paths.moving.serving import TRACK_FEATURES
from hmbt_gym.physics.analog import analog_beam, chirp_phases
from hmbt_gym.physics.calibration import Calibration, CalibrationWarning, load_calibration
from hmbt_gym.physics.codebook import Codebook, dft_codebook, polar_codebook
from hmbt_gym.physics.geometry import PlanarArray
from hmbt_gym.physics.hashing import PolynomialHash
from hmbt_gym.physics.multiarm import hybrid_form, multi_arm_codeword
from hmbt_gym.probing.layout import LINK_FEATURES, PATH_FEATURES, SYSTEM_FEATURES, TASK_FEATURES, Layout, PathLayout
from hmbt_gym.probing.lobes import LOBE_FIELDS, LOBE_WIDTHS, Lobes
from hmbt_gym.probing.menu import MENU, MULTI_USER_MENU, WIDE_MENU, Entry, Informed, Probe, menu_of
from hmbt_gym.probing.observation import AP_FEATURES, GLOBAL_FEATURES
from hmbt_gym.probing.shapes import SHAPE_FIELDS, SHAPE_HEIGHTS, SHAPE_KINDS, Shapes
from hmbt_gym.probing.shared_observation import MULTI_USER_FEATURES
from hmbt_gym.radio.schedules import Arms, Weights
from hmbt_gym.registry import DEFAULT_ENV, ENVS, known_env, make_scenario, register
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.data import AP_ACTIONS, JOINT_ACTIONS, SERVE_MENU, Data
from hmbt_gym.session.discrete import DISCRETE_ACTIONS
from hmbt_gym.session.log import Log, load_log
from hmbt_gym.session.policy import Policy, Transmission, View
from hmbt_gym.session.session import Session
from hmbt_gym.session.spaces import Action
from hmbt_gym.utils.checks import InputError
from hmbt_gym.utils.versions import VERSION

__all__ = [
    "AP_ACTIONS",
    "AP_FEATURES",
    "DEFAULT_ENV",
    "DISCRETE_ACTIONS",
    "ENVS",
    "GLOBAL_FEATURES",
    "JOINT_ACTIONS",
    "LINK_FEATURES",
    "LOBE_FIELDS",
    "LOBE_WIDTHS",
    "MEASURED_ENV",
    "MENU",
    "MOBILE_ENV",
    "MULTI_USER_FEATURES",
    "MULTI_USER_MENU",
    "PATH_FEATURES",
    "PATH_NUMBERS",
    "SERVE_MENU",
    "SHAPE_FIELDS",
    "SHAPE_HEIGHTS",
    "SHAPE_KINDS",
    "SYSTEM_FEATURES",
    "TABLE_FEATURES",
    "TASK_FEATURES",
    "TRACK_FEATURES",
    "WIDE_MENU",
    "Action",
    "Air",
    "Arms",
    "Calibration",
    "CalibrationWarning",
    "ChannelModel",
    "ChannelSet",
    "ChannelWarning",
    "Codebook",
    "Data",
    "Entry",
    "FewEpisodesWarning",
    "Informed",
    "InputError",
    "Layout",
    "LinkScores",
    "Lobes",
    "Log",
    "MeasuredScenario",
    "Medium",
    "PathLayout",
    "PlanarArray",
    "Policy",
    "PolynomialHash",
    "Positions",
    "Prior",
    "Probe",
    "Result",
    "Room",
    "Scenario",
    "ScenarioWarning",
    "Session",
    "Shapes",
    "TableView",
    "Transmission",
    "View",
    "Weights",
    "WrapperWarning",
    "analog_beam",
    "as_logs",
    "calibrate",
    "chirp_phases",
    "default_threads",
    "dft_codebook",
    "draw_site",
    "element_gains",
    "estimate_angle_mse",
    "evaluate",
    "hybrid_form",
    "known_env",
    "load_calibration",
    "load_channels",
    "load_log",
    "make_scenario",
    "menu_of",
    "multi_arm_codeword",
    "paired_difference",
    "polar_codebook",
    "prior_of",
    "read_logs",
    "same_beams",
    "serve",
]

__version__ = VERSION
__getattr__ = partial(_moved.moved_attribute, __name__)

_moved.install()
register()
