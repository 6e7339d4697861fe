package client

import "testing"

func TestMemberSkipsValuesAndOtherTypes(t *testing.T) {
	if got := Member([]byte(`{"kind":"text","text":{"text": "a\"b"}}`), `"text"`); string(got) != `a\"b` {
		t.Errorf("got %s", got)
	}
}
