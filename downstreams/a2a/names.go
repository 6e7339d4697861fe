package a2a

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/translators"
)

// nested are the members that hold more of the protocol's own. Data and metadata are the user's.
var nested = []string{`"message"`, `"configuration"`, `"parts"`}

// hasSnakeCase saves most requests a copy. These are the endings of all such names.
func hasSnakeCase(params []byte) bool {
	endings := []string{`_id"`, `_length"`, `_size"`, `_token"`, `_type"`, `_after"`, `_artifacts"`, `_immediately"`, `_config"`}
	return slices.ContainsFunc(endings, func(ending string) bool { return bytes.Contains(params, []byte(ending)) })
}

// appendWithoutUnderscores appends clean params with names that decode, which ignores case. The JSON of
// protobuf, on which 1.0 rests, also allows history_length for historyLength.
func appendWithoutUnderscores(dst, value []byte) []byte {
	if !translators.IsObject(value) && !translators.IsArray(value) {
		return append(dst, value...)
	}
	dst = append(dst, value[0])
	for member, count := translators.Walk(value), 0; member.Next(); count++ {
		if count > 0 {
			dst = append(dst, ',')
		}
		if member.Key != nil {
			dst = append(append(dst, bytes.ReplaceAll(member.Key, []byte("_"), nil)...), ':')
		}
		if member.Key == nil || slices.Contains(nested, string(member.Key)) {
			dst = appendWithoutUnderscores(dst, member.Value)
		} else {
			dst = append(dst, member.Value...)
		}
	}
	return append(dst, value[len(value)-1])
}
