package rawio

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller is an epoll instance that is itself waited for through the runtime's
// poller, so that no thread blocks on it.
type poller struct {
	file *os.File
	raw  syscall.RawConn
	fd   int

	events     [128]unix.EpollEvent
	count      int
	polls      int
	onReadable func(fd uintptr) bool
}

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	_ = unix.SetNonblock(fd, true) // without it the deadline below is refused
	p := &poller{file: os.NewFile(uintptr(fd), "epoll"), fd: fd}
	p.onReadable = p.poll
	if err = p.file.SetReadDeadline(time.Time{}); err == nil {
		p.raw, err = p.file.SyscallConn()
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) close() { _ = p.file.Close() }

func (p *poller) add(fd int) error {
	return unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET, Fd: int32(fd)})
}

func (p *poller) remove(fd int) error { return unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, fd, nil) }

// wait returns the connections that have new input, and whether it had to wait for any.
func (p *poller) wait() (events []unix.EpollEvent, wasIdle bool, err error) {
	p.polls = 0
	if err := p.raw.Read(p.onReadable); err != nil {
		return nil, false, err
	}
	return p.events[:p.count], p.polls > 1, nil
}

func (p *poller) poll(fd uintptr) (done bool) {
	p.polls++
	n, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, fd, uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), 0, 0, 0)
	if p.count = int(n); errno != 0 {
		p.count = 0
	}
	return p.count > 0 || errno == syscall.EINTR
}

func hasHungUp(event unix.EpollEvent) bool {
	return event.Events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR) != 0
}
