# Following the eyelids.
