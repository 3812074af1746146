"""That the benchmark works. Its times are not judged here."""

from benchmarks import speed


def test_it_measures_describes_and_plots(tmp_path):
    result = speed.measure([1], frames=5, ros=False, blocks=(2,))
    assert all(0 < row[1]["p50"] <= row[1]["p99"] for row in result["milliseconds"].values())
    assert "as fast as the paper core" in speed.describe(result)
    speed.plot(result["milliseconds"], tmp_path / "speed.png")
    assert (tmp_path / "speed.png").stat().st_size > 0
