"""The recalibration of the real 408 MHz survey, for examples/haslam."""
