"""Recordings: files of every supported kind, arrays and MNE objects, behind one interface."""

from wakeband_bridge.files.annotations import Annotation
from wakeband_bridge.files.mne_raw import from_mne
from wakeband_bridge.files.opening import from_array, open_recording
from wakeband_bridge.files.recording import Recording

__all__ = ["Annotation", "Recording", "from_array", "from_mne", "open_recording"]
