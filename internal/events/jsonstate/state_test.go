package jsonstate

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	jsonpatch "github.com/evanphx/json-patch/v5"
)

func TestPatches(t *testing.T) {
	for _, c := range []struct{ state, patch, want string }{
		{``, `[{"op":"add","path":"/a","value":1}]`, `{"a":1}`},
		{``, `[{"op":"remove","path":"/a"}]`, ``},
		{`{"z":1, "a":2}`, `[{"op":"replace","path":"/z","value":null},{"op":"add","path":"/m~1n~0","value":3}]`, `{"z":null,"a":2,"m/n~":3}`},
		{`[1,2]`, `[{"op":"add","path":"/-","value":3},{"op":"move","from":"/0","path":"/2"}]`, `[2,3,1]`},
		{`{"a":1.0,"b":"\u0041"}`, `[{"op":"test","path":"","value":{"b":"A","a":1}},{"op":"replace","path":"","value":7}]`, `7`},
		{`{"a":[1]}`, `[{"op":"remove","path":"/a/0"},{"op":"add","path":"/b","value":1},{"op":"test","path":"/b","value":"1"}]`, `{"a":[1]}`},
		{`{"a":{}}`, `[{"op":"move","from":"/a","path":"/a/b"}]`, `{"a":{}}`},
		{`[1,2]`, `[{"op":"remove","path":"/01"}]`, `[1,2]`},
	} {
		var state State
		if c.state != "" {
			state = Of([]byte(c.state))
		}
		if state.Patch([]byte(c.patch)); string(state.JSON()) != c.want {
			t.Errorf("%s with %s gave %s, want %s", c.state, c.patch, state.JSON(), c.want)
		}
	}
}

func TestRandomPatchesAgreeWithAnotherImplementation(t *testing.T) {
	applied := 0
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 1))
		pick := func(all ...string) string { return all[r.IntN(len(all))] }
		path := func() string { return "/" + pick("a", "b", "c") + pick("", "", "/0", "/1", "/x", "/x/0", "/0/x") }
		want := []byte(`{"a":[{"x":1},2],"b":{"x":[true]}}`)
		state := Of(want)
		for range 30 {
			var operations []string
			for range 1 + r.IntN(2) {
				operations = append(operations, fmt.Sprintf(`{"op":%q,"path":%q,"from":%q,"value":%s}`,
					pick("add", "add", "remove", "replace", "move", "copy", "test"), path(), path(), pick(`2`, `"s"`, `[true]`, `{"x":1}`)))
			}
			text := []byte("[" + strings.Join(operations, ",") + "]")
			patch, _ := jsonpatch.DecodePatch(text)
			if next, err := patch.Apply(want); err == nil && state.Patch(text) {
				want, applied = next, applied+1
			} else if err != nil && state.Patch(text) {
				t.Fatalf("%s applied to %s, against: %v", text, want, err)
			}
			if got := state.JSON(); !jsonpatch.Equal(got, want) {
				t.Fatalf("after %s: got %s, want %s", text, got, want)
			}
		}
	}
	if applied < 500 {
		t.Fatalf("only %d patches applied", applied)
	}
}

func TestAPatchAllocatesByItsOwnSize(t *testing.T) {
	state := Of([]byte(`{"rows":[` + strings.Repeat(`{"seen":0},`, 20_000) + `0]}`))
	for _, patch := range []string{`[{"op":"remove","path":"/rows/7/none"}]`, `[{"op":"replace","path":"/rows/7/seen","value":1}]`} {
		if allocations := testing.AllocsPerRun(50, func() { state.Patch([]byte(patch)) }); allocations > 30 {
			t.Errorf("%s took %v allocations", patch, allocations)
		}
	}
}

func TestCopiesCannotGrowTheStateWithoutBound(t *testing.T) {
	state := Of([]byte(`["` + strings.Repeat("x", 1<<20) + `"]`))
	for range 100 {
		state.Patch([]byte(`[{"op":"copy","from":"","path":"/-"}]`))
	}
	if size := len(state.JSON()); size < copyLimit/2 || size > 2*copyLimit {
		t.Fatalf("the state has %d bytes", size)
	}
}

func FuzzPatch(f *testing.F) {
	f.Add(`{"a":[1,{"b":2}]}`, `[{"op":"move","from":"/a/1/b","path":"/a/-"},{"op":"copy","from":"/a","path":"/c"},{"op":"test","path":"/c/0","value":1}]`)
	f.Fuzz(func(t *testing.T, value, patch string) {
		if !json.Valid([]byte(value)) || !json.Valid([]byte(patch)) {
			t.Skip()
		}
		state := Of([]byte(value))
		if state.Patch([]byte(patch)); !json.Valid(state.JSON()) {
			t.Fatalf("got %s", state.JSON())
		}
	})
}
