package config

import (
	"bytes"
	"cmp"
	"encoding/json"
	"flag"
	"maps"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

var update = flag.Bool("update", false, "rewrite the JSON Schema from the structs")

const schemaFile = "../../schemas/config.schema.json"

type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Ref         string             `json:"$ref,omitempty"`
	Type        any                `json:"type,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Minimum     *int               `json:"minimum,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Others      any                `json:"additionalProperties,omitempty"`
	Definitions map[string]*schema `json:"definitions,omitempty"`
}

func ref(name string) *schema { return &schema{Ref: "#/definitions/" + name} }

func orVariable(choices ...*schema) *schema { return &schema{AnyOf: append(choices, ref("variable"))} }

func schemaOf(k key) *schema {
	switch k.value.Interface().(type) {
	case time.Duration:
		return ref("duration")
	case Size:
		return ref("size")
	case bool:
		return ref("boolean")
	case int:
		return ref("count")
	case float64:
		return ref("number")
	case string:
		if choices := k.choices(); len(choices) > 0 {
			return orVariable(&schema{Enum: choices})
		}
		return &schema{Type: []string{"string", "number"}}
	}
	if k.value.Kind() == reflect.Struct {
		return blockSchema(k.value)
	}
	element := schemaOf(key{tag: k.tag, value: reflect.Zero(k.value.Type().Elem())})
	if k.value.Kind() == reflect.Map {
		return &schema{Type: []string{"object", "null"}, Others: element}
	}
	list := &schema{Type: []string{"array", "null"}, Items: element}
	if element.Properties == nil {
		return &schema{AnyOf: []*schema{list, element}}
	}
	return list
}

func blockSchema(block reflect.Value) *schema {
	s := &schema{Type: []string{"object", "null"}, Properties: map[string]*schema{}, Others: false}
	for _, k := range keysOf(block) {
		s.Properties[k.name] = schemaOf(k)
		s.Properties[k.name].Description = k.tag.Get("doc")
		if k.is("required") && k.value.IsZero() {
			s.Required = append(s.Required, k.name)
		}
	}
	if block.Type() == reflect.TypeFor[Upstream]() {
		s.AnyOf = []*schema{{Required: []string{"url"}}, {Required: []string{"command"}}}
	}
	return s
}

func TestSchemaFollowsTheStructs(t *testing.T) {
	root := blockSchema(reflect.ValueOf(*Default()))
	root.Dialect, root.Title = "http://json-schema.org/draft-07/schema#", "dragoman configuration"
	root.Definitions = map[string]*schema{
		"variable": {Type: "string", Pattern: `\$\{[A-Za-z_]\w*\}`},
		"boolean":  orVariable(&schema{Type: "boolean"}),
		"count":    orVariable(&schema{Type: "integer", Minimum: new(0)}),
		"number":   orVariable(&schema{Type: "number", Minimum: new(0)}),
		"duration": orVariable(&schema{Type: "string", Pattern: `^(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+$`}),
		"size": orVariable(&schema{Type: "integer", Minimum: new(0)},
			&schema{Type: "string", Pattern: `^\d+(\.\d+)? ?([kKmMgGtT](i|i?[bB])|[bB])?$`}),
	}
	want, err := json.MarshalIndent(root, "", "  ")
	want = append(want, '\n')
	if err == nil && *update {
		err = os.WriteFile(schemaFile, want, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := os.ReadFile(schemaFile); !bytes.Equal(got, want) {
		t.Error("the schema is out of date; run: go test ./internal/config -update")
	}
}

func TestSchemaAgreesWithLoad(t *testing.T) {
	compiled, err := jsonschema.NewCompiler().Compile(schemaFile)
	if err != nil {
		t.Fatal(err)
	}
	cases := map[string]bool{
		sample: true, "": true, "lisen: a": false, "upstreams: [{dialect: kap}]": false, "log: {level: loud}": false,
		"timeouts: {drain: 25}": false, "limits: {runs: -1}": false, "limits: {run_size: big}": false,
	}
	for _, example := range documentedExamples(t) {
		cases[example] = true
	}
	for text, valid := range cases {
		var document any
		if err := yaml.Unmarshal([]byte(text), &document); err != nil {
			t.Fatal(err)
		}
		env := maps.Clone(sampleEnv)
		for _, used := range reference.FindAllString(text, -1) {
			name := strings.Trim(used, "${}")
			env[name] = cmp.Or(env[name], name)
		}
		_, loadErr := parse("d.yaml", []byte(text), env.lookup)
		if schemaErr := compiled.Validate(document); (schemaErr == nil) != valid || (loadErr == nil) != valid {
			t.Errorf("%s\nvalid is %v, but the schema says %v and Load says %v", text, valid, schemaErr, loadErr)
		}
	}
}
