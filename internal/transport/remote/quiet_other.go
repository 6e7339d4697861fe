//go:build !unix

package remote

import "net"

func canCheck(net.Conn) bool { return false }

func isQuiet(net.Conn) bool { return false }
