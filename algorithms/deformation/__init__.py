"""Ground motion from persistent and distributed scatterers (PS and DS).

Series are float32 (point, date). Phase is in radians and grows towards the sensor.
"""
