"""Times PyTorch's Adam, at its defaults, on the network that BenchmarkNetwork trains.

Usage: adam.py FOLDER THREADS EPOCHS TARGET WIDTH...

FOLDER holds train.x and test.x, as float32, and train.y and test.y, as int64.
It trains for EPOCHS, and on until TARGET of the test rows are right. It prints
the least seconds of an epoch, the seconds of training to the target, and the
last accuracy.
"""

import sys
import time

import numpy as np
import torch

BATCH = 128
CHECKS_PER_EPOCH = 4
MOST_EPOCHS = 30


def read(path: str, columns: int) -> tuple[torch.Tensor, torch.Tensor]:
    rows = np.fromfile(path + ".x", "<f4").reshape(-1, columns)
    return torch.from_numpy(rows), torch.from_numpy(np.fromfile(path + ".y", "<i8"))


def accuracy(scores: torch.Tensor, labels: torch.Tensor) -> float:
    given = (scores[:, 0] > 0).long() if scores.shape[1] == 1 else scores.argmax(1)
    return (given == labels).float().mean().item()


def main(folder: str, threads: int, epochs: int, target: float, widths: list[int]) -> None:
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    x, y = read(folder + "/train", widths[0])
    test_x, test_y = read(folder + "/test", widths[0])
    layers: list[torch.nn.Module] = []
    for inputs, outputs in zip(widths, widths[1:]):
        layers += [torch.nn.Linear(inputs, outputs), torch.nn.ReLU()]
    net = torch.nn.Sequential(*layers[:-1])
    loss: torch.nn.Module = torch.nn.CrossEntropyLoss()
    if widths[-1] == 1:
        loss, y = torch.nn.BCEWithLogitsLoss(), y.float()[:, None]
    adam = torch.optim.Adam(net.parameters())

    laps: list[float] = []
    reached, right = float("inf"), 0.0
    while len(laps) < epochs or (reached == float("inf") and len(laps) < MOST_EPOCHS):
        laps.append(0.0)
        batches = torch.randperm(len(x)).split(BATCH)
        for part in range(CHECKS_PER_EPOCH):
            start = time.perf_counter()
            for rows in batches[part::CHECKS_PER_EPOCH]:
                adam.zero_grad(set_to_none=True)
                loss(net(x.index_select(0, rows)), y[rows]).backward()
                adam.step()
            laps[-1] += time.perf_counter() - start
            with torch.no_grad():
                right = accuracy(net(test_x), test_y)
            if right >= target:
                reached = min(reached, sum(laps))
    print(min(laps), reached, right)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]), [int(w) for w in sys.argv[5:]])
