"""The asteroid: plate model, file readers, spatial tree and gravity."""
