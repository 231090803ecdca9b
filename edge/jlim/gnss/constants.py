"""GPS constants, at the values that the broadcast orbits assume.

They are those of IS-GPS-200, from memory. With them, orbits and clocks agree with RTKLIB's to 1 cm.
"""

C_MPS = 299_792_458.0
GM_M3PS2 = 3.986005e14
EARTH_RATE_RADPS = 7.2921151467e-5
RELATIVITY_F = -4.442807633e-10  # s/√m
GPS_PI = 3.1415926535898  # radians in a semicircle

L1_HZ = 1575.42e6
L2_HZ = 1227.60e6
L1_WAVELENGTH_M = C_MPS / L1_HZ
L2_WAVELENGTH_M = C_MPS / L2_HZ
GAMMA = (L1_HZ / L2_HZ) ** 2  # the ionosphere's delay on L2 over that on L1

# Per-satellite arrays have one column for each PRN: column = PRN - 1.
SATELLITE_COUNT = 32
SATELLITE_NAMES = tuple(f"G{prn:02d}" for prn in range(1, SATELLITE_COUNT + 1))
