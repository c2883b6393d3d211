LABEL = '<script>document.title="ran"</script><img src="x.png"> 50% & $a_b$ {{ 7*7 }}'
