package team

import (
	"bytes"
	"errors"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// member is a rank of a job in one process. It has a channel from and to each rank.
type member struct {
	rank  int
	links [][]chan []float64 // by receiver, then sender
}

func (m member) Rank() int { return m.rank }
func (m member) Size() int { return len(m.links) }

func (m member) AllReduce(values []float64) error {
	for _, inbox := range m.links {
		inbox[m.rank] <- append([]float64(nil), values...)
	}
	clear(values)
	for _, from := range m.links[m.rank] {
		floats.Add(values, <-from)
	}
	return nil
}

func onRanks(size int, work func(Team)) {
	links := make([][]chan []float64, size)
	for i := range size * size {
		links[i/size] = append(links[i/size], make(chan []float64, 1))
	}
	var ranks sync.WaitGroup
	for rank := range size {
		ranks.Go(func() { work(Team{member{rank, links}}) })
	}
	ranks.Wait()
}

func TestAllRanksHearTheFirstThatSpeaks(t *testing.T) {
	message := []byte("\xff\xff\xff\xff\xff\xff\xff\x00 any bytes\x00")
	onRanks(3, func(team Team) {
		if got, err := team.Share([][]byte{nil, message, []byte("later")}[team.Rank()]); err != nil || !bytes.Equal(got, message) {
			t.Errorf("rank %d was given %q and %v", team.Rank(), got, err)
		}
		if err := errors.Join(team.Agree(nil), team.Same("a", "differs")); err != nil {
			t.Error(err)
		}
		if err := team.Same([]string{"a", "a", "b"}[team.Rank()], "differs"); err == nil || err.Error() != "rank 2: differs" {
			t.Errorf("rank %d got %v", team.Rank(), err)
		}
	})
}

type broken struct{ member }

func (broken) AllReduce([]float64) error { return errors.ErrUnsupported }

func TestAnErrorOutlivesAFailedExchange(t *testing.T) {
	mine := errors.New("mine")
	if err := (Team{broken{member{links: make([][]chan []float64, 2)}}}).Agree(mine); !errors.Is(err, mine) || !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
	if err := (Team{}).Agree(mine); err != mine {
		t.Errorf("one process got %v", err)
	}
}
