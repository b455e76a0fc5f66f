package visible

import "testing"

func TestOnlyHarmlessCharactersPass(t *testing.T) {
	const text = "é 猫\"\x1b[2J\u009b\x9b\u202e\r\n"
	if got, want := Text(text), `é 猫"\x1b[2J\u009b\x9b\u202e\r`+"\n"; got != want {
		t.Errorf("Text gives %q, want %q", got, want)
	}
	if got, want := Line("a\tb\n"), `a\tb\n`; got != want {
		t.Errorf("Line gives %q, want %q", got, want)
	}
}
