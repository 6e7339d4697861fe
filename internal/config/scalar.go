package config

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Size is a number of bytes, written like 16MiB.
type Size int64

// Binary units.
const (
	KiB Size = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
)

const day = 24 * time.Hour

// String uses the largest binary unit that divides the size.
func (s Size) String() string {
	unit := "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if s == 0 || s%KiB != 0 {
			break
		}
		s, unit = s/KiB, larger
	}
	return strconv.FormatInt(int64(s), 10) + unit
}

var (
	sizeSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([a-z]*)$`)
	daysSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?)d(\d.*)?$`)
	sizeUnits  = map[string]Size{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": KiB, "mib": MiB, "gib": GiB, "tib": TiB, "ki": KiB, "mi": MiB, "gi": GiB, "ti": TiB,
	}
)

func parseSize(text string) (Size, bool) {
	parts := sizeSyntax.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return 0, false
	}
	number, err := strconv.ParseFloat(parts[1], 64)
	unit, known := sizeUnits[parts[2]]
	bytes := number * float64(unit)
	return Size(bytes), err == nil && known && bytes < math.MaxInt64
}

// parseDuration adds days to Go's syntax.
func parseDuration(text string) (time.Duration, bool) {
	var days float64
	if parts := daysSyntax.FindStringSubmatch(text); parts != nil {
		days, _ = strconv.ParseFloat(parts[1], 64) // An overflow gives infinity, which is refused below.
		text = "0s" + parts[2]
	}
	rest, err := time.ParseDuration(text)
	fits := days*float64(day)+float64(rest) < math.MaxInt64
	return time.Duration(days*float64(day)) + rest, err == nil && fits
}

func parseBool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, true
	case "false", "no", "off", "0":
		return false, true
	}
	return false, false
}

// setScalar parses text by the type of target, which it leaves alone on failure.
func setScalar(target reflect.Value, text string) error {
	var (
		value any
		ok    bool
		want  string
	)
	word := strings.TrimSpace(text)
	switch target.Interface().(type) {
	case time.Duration:
		value, ok = parseDuration(word)
		want = "a duration such as 3s, 10m or 90d"
	case Size:
		value, ok = parseSize(word)
		want = "a size such as 512KiB or 16MiB"
	case bool:
		value, ok = parseBool(word)
		want = "true or false"
	case int:
		number, err := strconv.Atoi(strings.ReplaceAll(word, "_", ""))
		value, ok, want = number, err == nil, "a whole number"
	case float64:
		number, err := strconv.ParseFloat(word, 64)
		value, ok, want = number, err == nil && !math.IsNaN(number) && !math.IsInf(number, 0), "a number"
	default:
		value, ok = text, true
	}
	if !ok {
		return fmt.Errorf("%q is not %s", text, want)
	}
	target.Set(reflect.ValueOf(value))
	return nil
}
