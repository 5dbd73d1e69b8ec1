"""The report's templates. This is a package so that they go into the wheel."""
