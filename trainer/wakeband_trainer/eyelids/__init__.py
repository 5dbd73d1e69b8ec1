"""Train the eyelid detector's classifier from recordings without labels."""

from wakeband_trainer.eyelids.training import train_eyelids

__all__ = ["train_eyelids"]
