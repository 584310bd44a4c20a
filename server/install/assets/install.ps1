# Installs or updates the lake-cache client on Windows. It needs no administrator, and writes in one folder.
#
#   $env:LAKE_CACHE_BIN_DIR         that folder (default: ~\.local\bin)
#   $env:LAKE_CACHE_CLIENT_SHA256   take only the client with this checksum, whichever the server names below
#
# It is one block, so a download that was cut short does nothing, and `iex` leaves nothing in your session.
& {
  $url = '@URL@'
  # PLATFORM=SHA256 for each client that the server has. The one for "node" needs Node.js, and runs on any platform.
  $clients = '@CLIENTS@'

  $ErrorActionPreference = 'Stop'
  # The progress bar makes Windows PowerShell download many times slower.
  $ProgressPreference = 'SilentlyContinue'

  function Get-Offered($platform) {
    $clients.Split(' ') | Where-Object { $_.StartsWith("$platform=") } | Select-Object -First 1 |
      ForEach-Object { $_.Split('=')[1] }
  }

  # Returns the path of the client with this checksum.
  function Get-Client($digest) {
    try {
      $reply = Invoke-WebRequest -UseBasicParsing -Uri "$url/clients/$digest"
    } catch {
      throw "Could not download $url/clients/${digest}: $($_.Exception.Message) After a 404, the server lacks that client. If the address is wrong, the server needs --public-url."
    }
    $bytes = $reply.RawContentStream.ToArray()
    $found = [BitConverter]::ToString([Security.Cryptography.SHA256]::Create().ComputeHash($bytes)).Replace('-', '').ToLower()
    if ($found -ne $digest) {
      throw "The download's SHA-256 is $found, and not $digest. Nothing was installed. Try again, then tell the server's admin."
    }
    if ($bytes[0] -eq [byte][char]'#') {
      $path = Join-Path $work 'lake-cache.cjs'
      [IO.File]::WriteAllBytes($path, $bytes)
      return $path
    }
    $path = Join-Path $work 'lake-cache.exe'
    $unpacked = [IO.Compression.GZipStream]::new([IO.MemoryStream]::new($bytes), [IO.Compression.CompressionMode]::Decompress)
    $file = [IO.File]::Create($path)
    try { $unpacked.CopyTo($file) } finally { $file.Dispose() }
    $path
  }

  # Returns nothing if the program does not run here.
  function Get-Output($program) {
    try {
      $output = & $program @args
      if ($LASTEXITCODE -eq 0) { $output }
    } catch {}
  }

  function Get-Version($client) {
    if ($client.EndsWith('.cjs')) { Get-Output node $client --version } else { Get-Output $client --version }
  }

  function Get-Pinned {
    $digest = $env:LAKE_CACHE_CLIENT_SHA256.Trim().ToLower()
    if ($digest -notmatch '^[0-9a-f]{64}$') {
      throw "LAKE_CACHE_CLIENT_SHA256 is not a SHA-256. Give the 64 digits from the release's SHA256SUMS."
    }
    $client = Get-Client $digest
    if (Get-Version $client) { return $client }
    throw 'The client with that checksum does not run here. Give the checksum of the one for win32, or of the .cjs file if you have Node.js 20 or later.'
  }

  function Get-Best {
    # Windows on Arm runs x64 programs too.
    $platforms = if ($env:PROCESSOR_ARCHITECTURE -eq 'ARM64') { 'win32-arm64', 'win32-x64' } else { 'win32-x64' }
    $lack = 'The server has no client for Windows'
    foreach ($digest in @($platforms | ForEach-Object { Get-Offered $_ })) {
      $client = Get-Client $digest
      if (Get-Version $client) { return $client }
      $lack = "The server's client for Windows does not run here"
    }
    $hasNode = "$(Get-Output node --version)" -match '^v(\d+)' -and [int]$Matches[1] -ge 20
    foreach ($digest in @($platforms | Where-Object { -not $hasNode } | ForEach-Object { Get-Offered "earlier-$_" })) {
      $client = Get-Client $digest
      if (-not (Get-Version $client)) { continue }
      Write-Host 'This client is older than the server. Ask its admin to add a current one for Windows with --clients-dir.'
      return $client
    }
    $digest = Get-Offered 'node'
    if (-not $digest) { throw "$lack. Ask its admin to add one with --clients-dir." }
    if (-not $hasNode) {
      throw "$lack, and its other client needs Node.js 20 or later. Install Node.js (https://nodejs.org) and run this again, or ask the server's admin to add one with --clients-dir."
    }
    Write-Host "$lack, so this is the one that runs on your Node.js."
    Get-Client $digest
  }

  # Windows lets a running program be renamed, but neither replaced nor deleted. The next run removes what is left.
  function Move-Aside($path) {
    $aside = Join-Path $binDir ".lake-cache.old-$([Guid]::NewGuid())"
    [IO.File]::Move($path, $aside)
    $aside
  }

  function Install-File($source) {
    $target = Join-Path $binDir ([IO.Path]::GetFileName($source))
    if (-not [IO.File]::Exists($target)) { [IO.File]::Move($source, $target); return $target }
    try {
      [IO.File]::Replace($source, $target, [NullString]::Value)
    } catch {
      $aside = if ([IO.File]::Exists($target)) { Move-Aside $target }
      try { [IO.File]::Move($source, $target) } catch { if ($aside) { [IO.File]::Move($aside, $target) }; throw }
    }
    $target
  }

  $binDir = if ($env:LAKE_CACHE_BIN_DIR) { $env:LAKE_CACHE_BIN_DIR } else { Join-Path (Join-Path $HOME '.local') 'bin' }
  $binDir = $ExecutionContext.SessionState.Path.GetUnresolvedProviderPathFromPSPath($binDir)
  try {
    $work = [IO.Directory]::CreateDirectory((Join-Path $binDir ".lake-cache.new-$([Guid]::NewGuid())")).FullName
  } catch {
    throw "Cannot write in $binDir. Set `$env:LAKE_CACHE_BIN_DIR to a folder that you can write."
  }
  try {
    $client = if ($env:LAKE_CACHE_CLIENT_SHA256) { Get-Pinned } else { Get-Best }
    $version = Get-Version $client
    if (-not $version) { throw "The client does not run in $binDir." }
    $installed = Install-File $client
    if ($installed.EndsWith('.cjs')) {
      $installed = Join-Path $binDir 'lake-cache.cmd'
      [IO.File]::WriteAllText($installed, "@node `"%~dp0lake-cache.cjs`" %*`r`n")
      # Windows would run an older lake-cache.exe in preference.
      $older = Join-Path $binDir 'lake-cache.exe'
      if ([IO.File]::Exists($older)) { $null = Move-Aside $older }
    }
  } finally {
    [IO.Directory]::Delete($work, $true)
    foreach ($old in [IO.Directory]::GetFiles($binDir, '.lake-cache.old-*')) { try { [IO.File]::Delete($old) } catch {} }
  }

  Write-Host "Installed lake-cache $version as $installed."
  if (($env:PATH.Split([IO.Path]::PathSeparator) | ForEach-Object { $_.TrimEnd('\') }) -notcontains $binDir.TrimEnd('\')) {
    $quoted = "'$([Management.Automation.Language.CodeGeneration]::EscapeSingleQuotedStringContent("$binDir;"))'"
    Write-Host "`nThat folder is not on your PATH. To add it, for later and for now, run:"
    Write-Host "  [Environment]::SetEnvironmentVariable('Path', $quoted + [Environment]::GetEnvironmentVariable('Path', 'User'), 'User')"
    Write-Host "  `$env:Path = $quoted + `$env:Path"
  }
}
