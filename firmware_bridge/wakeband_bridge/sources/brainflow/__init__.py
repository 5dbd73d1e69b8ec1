"""`brainflow:BOARD[:PORT]`: every Muse, OpenBCI's boards and whatever else BrainFlow drives."""

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.brainflow.boards import find_board
from wakeband_bridge.sources.brainflow.device import BrainFlow
from wakeband_bridge.sources.brainflow.inputs import Inputs
from wakeband_bridge.sources.brainflow.parameters import input_parameters
from wakeband_bridge.sources.registry import SourceOptions

OPTIONS = ("channels", "gain", "brainflow")


def create(address: str, options: SourceOptions) -> BrainFlow:
    name, _, port = (part.strip() for part in address.partition(":"))
    if not name:
        raise InputError("brainflow needs a board, as in brainflow:muse_s or brainflow:ganglion.")
    board, master, parameters = input_parameters(find_board(name), port, options.brainflow or ())
    inputs = Inputs(master, options.channels, options.gain)
    return BrainFlow(f"brainflow:{board.name}{':' * bool(port)}{port}", board, parameters, inputs)
