"""The eye network, which tells closed eyes and blinks from the lids and the rhythms."""
