package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// key is a struct field as the file knows it.
type key struct {
	name  string
	tag   reflect.StructTag
	value reflect.Value
}

func (k key) is(trait string) bool {
	return slices.Contains(strings.Split(k.tag.Get("is"), ","), trait)
}

// choices returns the allowed values, or nothing if any will do.
func (k key) choices() []string {
	return strings.FieldsFunc(k.tag.Get("enum"), func(r rune) bool { return r == ',' })
}

func keysOf(block reflect.Value) []key {
	var keys []key
	for field, value := range block.Fields() {
		if name := field.Tag.Get("yaml"); name != "" && name != "-" {
			keys = append(keys, key{name, field.Tag, value})
		}
	}
	return keys
}

// walk visits every key that is not itself a block, with its path.
func walk(block reflect.Value, path string, visit func(path string, k key)) {
	for _, k := range keysOf(block) {
		if k.value.Kind() == reflect.Struct {
			walk(k.value, child(path, k.name), visit)
		} else {
			visit(child(path, k.name), k)
		}
	}
}

func child(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}

func item(path string, index int) string { return fmt.Sprintf("%s[%d]", path, index) }

// parent returns the path of the enclosing block or list, and "" at the top.
func parent(path string) string { return path[:max(0, strings.LastIndexAny(path, ".["))] }
