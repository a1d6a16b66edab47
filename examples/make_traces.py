"""Write a small simulated recording into a folder: channels, a request log, and a scenario that names them.

python examples/make_traces.py FOLDER
"""

import shutil
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.io import savemat
from scipy.signal import lfilter

if __name__ == "__main__":
    folder, rng = Path(sys.argv[1] if sys.argv[1:] else "my-data"), np.random.default_rng(0)
    if folder.exists():
        sys.exit(f"{folder} exists: name a new folder")
    folder.mkdir(parents=True)

    noise = rng.normal(size=(600, 8, 3, 2, 2)).view(complex)[..., 0]  # packets, subcarriers, antennas, devices
    savemat(folder / "channels.mat", {"csi": lfilter([1], [1, -0.9], noise, axis=0)})

    seconds, tokens = np.cumsum(rng.exponential(0.25, 5000)), rng.lognormal(6.5, 0.7, 5000)
    rows = [
        f"{datetime(2024, 5, 1) + timedelta(seconds=at)},{size:.0f}" for at, size in zip(seconds, tokens, strict=True)
    ]
    (folder / "requests.csv").write_text("\n".join(["Timestamp,Tokens", *rows]) + "\n")

    shutil.copyfile(Path(__file__).with_name("traces.toml"), folder / "traces.toml")
    print(f"Wrote {folder / 'traces.toml'} and the two files that it names.")
