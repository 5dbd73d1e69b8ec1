"""The runtime, which turns a stream of samples into states and alerts with a bundle's model."""

import os

# onnxruntime reads this when it is imported; its switch in the API can come too late.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
