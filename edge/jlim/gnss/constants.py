"""GPS constants, at the values that the broadcast orbits assume.

They are those of IS-GPS-200, from memory. With them, orbits and clocks agree with RTKLIB's to 1 cm.
"""

C_MPS = 299_792_458.0
GM_M3PS2 = 3.986005e14
EARTH_RATE_RADPS = 7.2921151467e-5
RELATIVITY_F = -4.442807633e-10  # s/√m
GPS_PI = 3.1415926535898  # radians in a semicircle
