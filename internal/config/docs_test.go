package config

import (
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

func page(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("../../docs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func documentedExamples(t *testing.T) []string {
	var examples []string
	pages := page(t, "configuration.md") + page(t, "security.md") + page(t, "limits.md") + page(t, "operators.md")
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(pages, -1) {
		examples = append(examples, block[1])
	}
	if len(examples) == 0 {
		t.Fatal("the pages have no examples")
	}
	return examples
}

func TestEveryKeyIsDocumented(t *testing.T) {
	pages := page(t, "configuration.md") + page(t, "security.md") + page(t, "limits.md")
	mentioned := func(path string, _ key) {
		if !strings.Contains(pages, "`"+path+"`") {
			t.Errorf("no page mentions `%s`", path)
		}
	}
	for _, block := range []any{Config{}, Upstream{}, Token{}, Password{}} {
		walk(reflect.ValueOf(block), "", mentioned)
	}
}

func TestLimitsPageStatesTheDefaults(t *testing.T) {
	stated := map[string]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z_.]+)` \\| (\\S+)").FindAllStringSubmatch(page(t, "limits.md"), -1) {
		stated[row[1]] = row[2]
	}
	c := Default()
	c.limitEachUser()
	walk(reflect.ValueOf(c).Elem(), "", func(path string, k key) {
		if !strings.HasPrefix(path, "limits.") && !strings.HasPrefix(path, "timeouts.") {
			return
		}
		value := reflect.New(k.value.Type()).Elem()
		if err := setScalar(value, stated[path]); err != nil || !value.Equal(k.value) {
			t.Errorf("limits.md gives %s as %q, but the default is %v", path, stated[path], k.value)
		}
	})
}
