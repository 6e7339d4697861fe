package agentpb

import (
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

const sample = `{"id":"e","ts":"t","type":"tool.end","run_id":"r","child_id":"c","seq":7,"payload":{"a":[1,-0.5,1e+30,null,true,"é\n"],"b":{}}}`

func TestJSONIsProto3JSON(t *testing.T) {
	var want Event
	if err := protojson.Unmarshal([]byte(sample), &want); err != nil {
		t.Fatal(err)
	}
	if got := FromJSON([]byte(sample)); !proto.Equal(got, &want) {
		t.Errorf("got %v, want %v", got, &want)
	}
	if got := string(want.AppendJSON(nil)); got != sample {
		t.Errorf("got %s, want %s", got, sample)
	}
}

func FuzzFromJSON(f *testing.F) {
	f.Add(sample)
	f.Add(`{"child_id":null,"payload":{"a":1,"a":1e999,"\ud800":"\udc00"}}`)
	f.Fuzz(func(t *testing.T, input string) {
		clean := jsonscan.Cleaned([]byte(input))
		if clean == nil {
			return
		}
		e := FromJSON(clean)
		if _, err := proto.Marshal(e); err != nil {
			t.Fatal(err)
		}
		once := e.AppendJSON(nil)
		if twice := FromJSON(once).AppendJSON(nil); string(twice) != string(once) {
			t.Errorf("%s became %s", once, twice)
		}
	})
}
