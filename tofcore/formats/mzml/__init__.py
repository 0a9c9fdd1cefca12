"""mzML, the open format of mass spectrometry."""
