"""How strong must the sensor network's beam be? Writes beam-cap.png: python examples/beam_cap.py [EPISODES]

It is this command, from Python:

    wpmec compare zero neural --scenario sensor --tuned-for sensor --episodes 30 \\
        --over max_beam_power=0.25,0.35,0.5,0.7,1,1.5,2.5,4 --out beam-cap.png
"""

import sys

from wpmec_bench import compare

WATTS = (0.25, 0.35, 0.5, 0.7, 1, 1.5, 2.5, 4)
episodes = int(sys.argv[1]) if sys.argv[1:] else 30

study = compare(["zero", "neural"], "sensor", episodes, over={"max_beam_power": WATTS}, tuned_for="sensor")
study.save("beam-cap.png")
