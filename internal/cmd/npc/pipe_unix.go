//go:build unix

package main

import (
	"os/signal"
	"syscall"
)

// A reader that leaves early, as head does, must not end the training.
func init() { signal.Ignore(syscall.SIGPIPE) }
