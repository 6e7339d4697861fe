package mapping

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/core/event"
)

const schemaFile = "../schemas/table.schema.json"

func TestTheSchemaAgreesWithTheCompiler(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile(schemaFile)
	if err != nil {
		t.Fatal(err)
	}
	validate := func(text []byte) error {
		var document any
		if err := yaml.Unmarshal(text, &document); err != nil {
			return err
		}
		return schema.Validate(document)
	}
	for _, file := range builtInFiles() {
		text, _ := builtIn.ReadFile(file)
		if err := validate(text); err != nil {
			t.Errorf("%s: %v", file, err)
		}
	}
	if validate([]byte(acme)) != nil || validate([]byte(strings.Replace(acme, "emit: text", "emit: txet", 1))) == nil {
		t.Error("the schema does not tell a typo from the right word")
	}

	var listed struct {
		Properties map[string]any
		Defs       struct {
			Kind struct{ Enum []string }
			Set  struct{ PropertyNames struct{ Enum []string } }
		} `json:"$defs"`
	}
	text, _ := os.ReadFile(schemaFile)
	if err := json.Unmarshal(text, &listed); err != nil {
		t.Fatal(err)
	}
	for _, pair := range [][2][]string{
		{listed.Defs.Kind.Enum, names(event.Kinds())},
		{listed.Defs.Set.PropertyNames.Enum, names(event.Signal.Fields())},
		{slices.Sorted(maps.Keys(listed.Properties)), slices.Sorted(slices.Values(tableKeys))},
	} {
		if !slices.Equal(pair[0], pair[1]) {
			t.Errorf("the schema lists %v, want %v", pair[0], pair[1])
		}
	}
}

func TestTheManualListsEveryKindWithItsFields(t *testing.T) {
	manual, err := os.ReadFile("../docs/tables.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(manual), "\n## Kinds")
	rows := strings.Split(section, "\n")
	for _, kind := range event.Kinds() {
		fields := kind.Fields()
		want := " `" + strings.Join(names(fields[:len(fields)-2]), "`, `") + "` "
		if kind != event.Signal && !slices.ContainsFunc(rows, func(row string) bool {
			cells := strings.Split(row, "|")
			return len(cells) > 3 && strings.Contains(cells[1], "`"+kind.String()+"`") && cells[2] == want
		}) {
			t.Errorf("docs/tables.md needs a row for %s with%s", kind, want)
		}
	}
}
