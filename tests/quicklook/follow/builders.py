import numpy as np

HEAD = "# instrument: cosima\n# polarity: positive\n"


def ions(seed, shots=3000, per_shot=2.0):
    """Shots and channels; the last shot has one ion."""
    random = np.random.default_rng(seed)
    shot = np.r_[np.sort(random.integers(shots - 1, size=int(shots * per_shot))), shots - 1]
    return shot, random.choice([11672, 11838, 12466], shot.size) + random.integers(
        5, size=shot.size
    )


def rows(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def event_text(shot, channel, head=HEAD):
    return f"{head}shot,channel\n{rows(shot, channel)}"


def histogram_text(counts, shots=None, head=HEAD):
    stated = f"# shots: {shots}\n" * (shots is not None)
    return f"{head}{stated}channel,counts\n{rows(*zip(*sorted(counts.items()), strict=True))}"


def append(path, data):
    with path.open("ab") as file:
        file.write(data.encode() if isinstance(data, str) else data)


def assert_holds(exposure, shot, channel):
    assert np.array_equal(exposure.counts, np.bincount(channel, minlength=exposure.counts.size))
    listed = exposure.measurement.ion_list
    assert sorted(zip(*listed, strict=True)) == sorted(zip(shot, channel, strict=True))
