import pandas as pd

from heatloop.cli import main


def test_the_demo_compares_and_writes_its_files(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path / "new" / "folder")]) == 0
    assert "largest difference" in capsys.readouterr().out
    folder = tmp_path / "new" / "folder"
    assert len(list(folder.glob("*.png"))) == 5
    table = pd.read_csv(folder / "results.csv")
    assert table.columns[0] == "time"
    assert table.time.iloc[-1] == 86400
    assert table.filter(like=".V_hot").max().round(-1).tolist() == [800] * 3


def test_a_folder_that_cannot_be_made_is_reported(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["demo", "--out", str(tmp_path / "file" / "out")]) == 1
    assert "file" in capsys.readouterr().err
