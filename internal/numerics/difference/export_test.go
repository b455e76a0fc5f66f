package difference

// StoreAtMost limits the entries of stored chords.
func (w *Workspace) StoreAtMost(entries int) { w.room = entries }
