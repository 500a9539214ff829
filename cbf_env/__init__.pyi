from .channels.files.recording import load_channels as load_channels
from .envs.env import BeamformingEnv as BeamformingEnv
from .envs.multiagent import aec_env as aec_env
from .envs.multiagent import parallel_env as parallel_env
from .envs.vector import BeamformingVectorEnv as BeamformingVectorEnv
from .envs.wrappers import PerCellAction as PerCellAction
from .errors import DoesNotFit as DoesNotFit
from .errors import InputError as InputError
from .evaluation.result_files import load_results as load_results
from .evaluation.run import evaluate as evaluate
from .evaluation.sweeps import sweep as sweep
from .leaderboard.learning.board import rank_algorithms as rank_algorithms
from .leaderboard.learning.entering import benchmark_algorithm as benchmark_algorithm
from .leaderboard.learning.entering import train_algorithm as train_algorithm
from .radio.fading import jakes_correlation as jakes_correlation
from .scenario import Scenario as Scenario
from .schedulers.policy import make_policy as make_policy
from .schedulers.protocol import Scheduler as Scheduler
from .schedulers.search import argmax_random as argmax_random
from .schedulers.search import best_users as best_users
from .schedulers.station import Station as Station
from .schedulers.station import from_bits as from_bits
from .schedulers.station import to_bits as to_bits
from .training.counted import Run as Run

__version__: str
