package jsonscan

import "testing"

func TestNumber(t *testing.T) {
	for value, want := range map[string]string{`12`: `12`, `"12"`: `12`, `" -1.5e3 "`: `-1.5e3`, `"12 tokens"`: ``, `""`: ``, `"-"`: ``, `"NaN"`: ``, `null`: ``, `[1]`: ``} {
		if got := Number([]byte(value)); string(got) != want {
			t.Errorf("%s gave %s, want %s", value, got, want)
		}
	}
}

func TestNumbersThatAreNotFiniteBecomeNull(t *testing.T) {
	for data, want := range map[string]string{`{"NaN":[NaN,-Infinity,Infinity,"Infinity",-1]}`: `{"NaN":[null,null,null,"Infinity",-1]}`, `NaN`: ``, `[NaNa]`: ``} {
		if got := Cleaned([]byte(data)); string(got) != want {
			t.Errorf("%s gave %s, want %s", data, got, want)
		}
	}
}
