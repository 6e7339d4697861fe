package config

import (
	"maps"
	"reflect"
	"strings"
)

// variableFor names the variable of a key: limits.body_size is DRAGOMAN_LIMITS_BODY_SIZE.
func variableFor(path string) string {
	return "DRAGOMAN_" + strings.ToUpper(strings.ReplaceAll(path, ".", "_"))
}

// readVariables overlays the keys whose variables are set and not empty. Other DRAGOMAN_* names are not errors,
// because Kubernetes makes some for a service of that name.
func (r *reader) readVariables() {
	walk(reflect.ValueOf(r.config).Elem(), "", func(path string, k key) {
		name := variableFor(path)
		text, _ := r.lookup(name)
		if text = strings.TrimSpace(text); text == "" {
			return
		}
		switch target := k.value.Addr().Interface().(type) {
		case *[]Upstream:
			r.addUpstreams(name, splitList(text))
			return
		case *[]string:
			*target = splitList(text)
		default:
			if kind := k.value.Kind(); kind == reflect.Slice || kind == reflect.Map {
				r.problems.add(name, path, "can be set only in the file, where ${NAME} reads a variable")
			} else if err := setScalar(k.value, text); err != nil {
				r.problems.add(name, path, "%w", err)
			}
		}
		maps.DeleteFunc(r.config.sources, func(set, _ string) bool { return parent(set) == path })
		r.config.sources[path] = name
	})
}

func (r *reader) addUpstreams(variable string, texts []string) {
	var added []Upstream
	for _, text := range texts {
		upstream, err := ParseUpstream(text)
		if err != nil {
			r.problems.add(variable, "", "%w", err)
			continue
		}
		upstream.Source = variable
		added = append(added, upstream)
	}
	r.config.AddUpstreams(added...)
}

func splitList(text string) []string {
	var items []string
	for part := range strings.SplitSeq(text, ",") {
		if part = strings.TrimSpace(part); part != "" {
			items = append(items, part)
		}
	}
	return items
}
