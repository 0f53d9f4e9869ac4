# shellcheck shell=bash
# Sourced from the repository's root. Each `need_` function installs a tool only if it is missing.

target=$(cargo metadata --format-version 1 --no-deps | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
venv=$target/venv

# install_package APT_NAME BREW_NAME
install_package() {
  if command -v apt-get >/dev/null; then
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get --quiet --yes)
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install --no-install-recommends "$1"
  elif command -v brew >/dev/null; then
    brew install "$2"
  else
    echo "error: install $1, and run this again" >&2
    return 1
  fi
}

# For a program whose package has its name.
need_program() {
  command -v "$1" >/dev/null || install_package "$1" "$1"
}

# Even with DATABASE_URL, because one test crashes a server of its own.
need_postgres() {
  local formula=postgresql@17
  if command -v brew >/dev/null; then
    PATH=$PATH:$(brew --prefix)/opt/$formula/bin
  fi
  command -v postgres >/dev/null || compgen -G '/usr/lib/postgresql/*/bin/postgres' >/dev/null ||
    install_package postgresql $formula
}

# Takes the arguments of `pip install`.
need_python_packages() {
  if [[ ! -x $venv/bin/pip ]]; then
    python3 -c 'import ensurepip' 2>/dev/null || install_package python3-venv python
    python3 -m venv "$venv"
  fi
  "$venv/bin/pip" install --quiet --disable-pip-version-check "$@"
}

# need_unpacked PROGRAM APT_NAME BREW_NAME
# Unpacks a package under target/. Installing it would start a service, or replace the user's own.
need_unpacked() {
  local folder=$target/debian
  if ! command -v apt-get >/dev/null; then
    command -v "$1" >/dev/null || install_package "$2" "$3"
  elif [[ ! -x $folder/usr/bin/$1 && ! -x $folder/usr/sbin/$1 ]]; then
    local update=(apt-get --quiet update)
    ((EUID == 0)) || update=(sudo "${update[@]}")
    mkdir -p "$folder"
    (
      cd "$folder" || exit
      apt-get download "$2" || { "${update[@]}" && apt-get download "$2"; }
      dpkg --extract "$2"_*.deb .
      rm "$2"_*.deb
    )
  fi
}

need_pgbouncer() {
  need_unpacked pgbouncer pgbouncer pgbouncer
  local unpacked=$target/debian/usr/sbin/pgbouncer library
  if [[ -x $unpacked ]] && ! "$unpacked" --version >/dev/null 2>&1; then
    for library in $(apt-cache depends pgbouncer | grep -oE 'Depends: lib(c-?ares|event)\S*' | cut -d ' ' -f 2); do
      install_package "$library" ''
    done
  fi
}

# The one in Debian 12's kubectl is too old for components, so it comes from conda-forge where it can.
need_kustomize() {
  if command -v kustomize >/dev/null || [[ -x $target/conda/bin/kustomize ]]; then
    return
  elif command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$target/conda" --channel conda-forge kustomize
  elif ! install_package kustomize kustomize; then
    echo "error: install kustomize 5 or micromamba, and run this again" >&2
    return 1
  fi
}

# Debian has none. It has a folder of its own, because creating an environment replaces the one that is there.
need_actionlint() {
  PATH=$PATH:$target/actionlint/bin
  if command -v actionlint >/dev/null; then
    return
  elif command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$target/actionlint" --channel conda-forge actionlint
  elif ! install_package actionlint actionlint; then
    echo "error: install actionlint or micromamba, and run this again" >&2
    return 1
  fi
}

need_chromium() {
  command -v chromium-headless-shell >/dev/null || command -v chromium >/dev/null ||
    install_package chromium-headless-shell chromium
}

# Copies the JavaScript helpers to $target/js, and installs their packages beside them.
need_node_packages() {
  command -v npm >/dev/null || install_package npm node
  mkdir -p "$target/js"
  cp tests/js/* "$target/js"
  npm_install
}

npm_install() {
  npm install --prefix "$target/js" --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel error "$@"
}

# Packs a copy of web/, which compiles it, and installs that package beside the JavaScript helpers.
need_browser_module() {
  need_node_packages
  local copy=$target/js/web
  rm -rf "$copy"
  mkdir "$copy"
  cp -R web/{README.md,package.json,src,tsconfig.json} "$copy"
  (cd "$copy" && npm pack --loglevel error)
  npm_install --no-save "$copy"/*.tgz
}

# Microsoft's emulator of Azure Blob Storage. It has a folder of its own, being large.
need_azurite() {
  [[ -x $target/azurite/node_modules/.bin/azurite-blob ]] && return
  command -v npm >/dev/null || install_package npm node
  mkdir -p "$target/azurite"
  npm install --prefix "$target/azurite" --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel error \
    azurite@3.35.0
}
