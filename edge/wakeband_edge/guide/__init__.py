"""Guide a wearer through fitting the headset and recording labelled blocks."""
