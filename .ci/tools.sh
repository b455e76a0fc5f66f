# Tool versions and functions that the scripts here share. They run from the root of the checkout.

golangci_lint=github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.12.2
apidiff=golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5
mpi_packages=(libopenmpi-dev openmpi-bin pkg-config)
peer_packages=(coinor-libipopt-dev libnlopt-dev libopenblas-dev pkg-config)
peer_benchmark='Quadratic/N=1000$|Chain'

fail() {
	echo "FAILED: $*" >&2
	exit 1
}

# need_packages NAME... installs those Debian packages that are missing.
need_packages() {
	local name missing=() sudo=()
	for name; do
		[[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] || missing+=("$name")
	done
	((${#missing[@]})) || return 0
	((EUID == 0)) || sudo=(sudo)
	"${sudo[@]}" apt-get update -qq
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}"
}

# go_tool PACKAGE@VERSION prints the path of that command, which it installs in the user's cache.
go_tool() {
	local name folder
	name=$(basename "$1")
	folder=${XDG_CACHE_HOME:-$HOME/.cache}/mlalm-ci/$name
	[[ -x $folder/${name%@*} ]] || GOBIN=$folder go install "$1" >&2 || return
	echo "$folder/${name%@*}"
}

# modules prints the folder of each Go module.
modules() { find . -name go.mod -printf '%h\n'; }

# copy_tree FOLDER copies the checkout as it stands, less what git ignores.
copy_tree() {
	mkdir -p "$1"
	git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$1"
}

command -v git >/dev/null || need_packages git
